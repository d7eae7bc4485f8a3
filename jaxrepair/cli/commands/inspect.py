"""`jaxrepair inspect`."""

import argparse
import os
import shlex
from pathlib import Path

from jaxrepair._display import counted, paragraph, printable
from jaxrepair._files import write_text
from jaxrepair.cli import output
from jaxrepair.cli.options.data import (
    add_data_arguments,
    bundled_name,
    file_sources,
    input_files,
    reading_options,
    refuse_to_overwrite,
    stated_costs,
    typed_sources,
)
from jaxrepair.data import datasets
from jaxrepair.data.reading.inspection.description import as_summary, describe
from jaxrepair.data.reading.inspection.draft import draft, settings_of
from jaxrepair.data.reading.inspection.survey import Survey, survey
from jaxrepair.errors import DataError

DESCRIPTION = (
    "Show how each column of a log would be read, and list all that stops it from being read. "
    "Nothing is fitted."
)
EXAMPLE = "inspect export.csv --save plant.toml"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_data_arguments(parser)
    parser.add_argument(
        "--save",
        metavar="FILE.toml",
        help="write a commented draft of the settings, to edit and then give to --settings",
    )
    output.add_common_options(parser, level=False, seed=False)


def run(arguments: argparse.Namespace) -> None:
    if arguments.save is not None:
        _check_target(arguments)
    found = _survey(arguments)
    document, name = describe(found), ", ".join(name for name, _ in arguments.sources)
    folder = Path(arguments.save or "settings.toml").parent
    costs = stated_costs(arguments)
    if arguments.save is not None:
        write_text(arguments.save, draft(found, document, name, folder, costs))
    if arguments.json:
        output.print_json(document | {"settings": settings_of(found, folder) | costs.as_settings()})
    else:
        print(as_summary(document, name, full=arguments.list_rows), end="\n\n")
        print(_next_step(found, arguments))


def _survey(arguments: argparse.Namespace) -> Survey:
    options = reading_options(arguments)
    if (name := bundled_name(arguments)) is None:
        return survey(file_sources(arguments), options)
    with datasets.opened(name, options) as (path, options):
        return survey(path, options)


def _check_target(arguments: argparse.Namespace) -> None:
    """The settings that were given may be written over, since the draft keeps them."""
    target = arguments.save
    if not target or os.path.isdir(target):
        raise DataError(f"--save {target!r} is not a file's name. Give one such as plant.toml.")
    refuse_to_overwrite(target, "settings", set(input_files(arguments)) - {arguments.settings})


def _next_step(found: Survey, arguments: argparse.Namespace) -> str:
    problems = counted(len(found.problems), "problem")
    if arguments.save is None:
        if not found.problems and not found.guesses:
            return "Nothing stops this log from being read."
        advice = f"settle the {problems}" if found.problems else "keep the guesses"
        return paragraph(f"Add --save FILE.toml for a draft of settings in which to {advice}.")
    command = (
        f"jaxrepair analyze {typed_sources(arguments)} --settings {shlex.quote(arguments.save)}"
    )
    todo = "Settle what is marked TO DO in it, and then run" if found.problems else "Next"
    return f"{paragraph(f'Wrote {arguments.save}. {todo}:')}\n  {printable(command)}"
