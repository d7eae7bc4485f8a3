"""The options with which every command reads its data."""

import argparse
import csv
import os
import shlex
from collections.abc import Iterable, Sequence
from typing import Any

from jaxrepair.cli.output import inform
from jaxrepair.data import datasets
from jaxrepair.data.histories import Histories
from jaxrepair.data.reading.costs import OVERALL, Costs
from jaxrepair.data.reading.options import CHOICES, ROLES, Options
from jaxrepair.data.reading.pipeline import read
from jaxrepair.data.reading.refusals import Refusal
from jaxrepair.data.reading.settings import load_costs, with_settings
from jaxrepair.errors import DataError

_LISTS = {
    "failures": ("more labels that mean a failure, or 'all' to count every intervention as one"),
    "planned": ("more labels that mean preventive maintenance (PM)"),
    "ends": ("more labels that mean the end of observation"),
    "retired": ("more labels that mean that a system left service for good"),
    "ignore": ("the labels of rows to leave out"),
    "covariates": ("the columns to use as covariates, which may hold numbers or categories"),
}
_VALUES = {
    "convention": (None, "the package whose numeric event codes the file uses"),
    "sheet": ("NAME", "the sheet of a workbook, or the table in a zip, JSON or R file"),
    "encoding": ("NAME", "the encoding of a text file that is not Unicode, such as cp1251"),
    "separator": (
        "MARK",
        "the mark between fields, if it is not recognised: one character, tab or space",
    ),
    "decimal": ("MARK", "the decimal mark, '.' or ','"),
    "date_order": (None, "the order of day, month and year, where the dates do not settle it"),
    "unit": ("NAME", "the unit of time, such as hours; dates are converted to it (default days)"),
    "downtime_unit": ("NAME", "the unit of the downtime, where its header and its cells give none"),
    "start": ("WHEN", "the date on which systems were new, or the age at which observation began"),
    "end": (
        "WHEN",
        "the date or age at which observation ended; 'last' for the log's last event, or 'own' "
        "for each system's",
    ),
    "assets": (
        "LIST",
        "all the systems, including those with no events: a file, or names as in a,b",
    ),
    "fleet_size": ("N", "the number of systems in all, if those with no events have no names"),
    "duplicates": (
        None,
        "what to do with exact repeats of a row (default keep, unless orders are numbered)",
    ),
    "merge": (
        "TIME",
        "make one event of a system's events within this time, or 'day' for those on one day",
    ),
    "ties": (None, "what to do with a system's failures at the same time (default keep)"),
    "resolution": ("TIME", "how finely times were recorded, which --ties censor needs"),
}
_COLUMNS = {
    "system": ("the system's name, or several columns that make it, as in Site,Unit"),
    "time": ("the age since new"),
    "gap": ("the time since the system's previous row"),
    "date": ("the date of the event"),
    "start": ("the start of a span of observed running"),
    "stop": ("the end of that span, where its event is"),
    "event": ("what happened, such as a failure or a PM"),
    "action": ("the maintenance that was done, which selects the repair rule"),
    "count": ("the number of failures that a row stands for"),
    "commissioned": ("the date on which the system was new"),
    "entry": ("the age or date at which its observation began"),
    "copies": ("the number of identical systems that a system stands for"),
    "mode": ("the part that failed or was serviced"),
    "group": ("the kind of asset, such as its site or make"),
    "downtime": ("how long the stop lasted"),
    "restored": ("when the system was back in service"),
    "cost": ("what the order cost"),
}
_BUNDLED = ", ".join(datasets.names())
_ENDINGS = (
    ".csv", ".tsv", ".txt", ".xlsx", ".xls", ".parquet", ".json", ".jsonl", ".ndjson", ".gz",
    ".bz2", ".xz", ".zip", ".rds", ".rda", ".rdata",
)  # fmt: skip


class _Sources(argparse.Action):
    """`sources` holds every DATA with its label, and `data` is the first one's name."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        namespace.sources = list(map(_with_label, values))
        namespace.data = namespace.sources[0][0]


def add_data_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "data",
        metavar="DATA",
        nargs="+",
        action=_Sources,
        help=f"the log: a CSV, xlsx, JSON, Parquet or R file, or a bundled data set ({_BUNDLED}). "
        "Several files are read as one log, and FILE=LABEL gives an event's label to all "
        "rows of one, as in services.csv=pm",
    )
    group = parser.add_argument_group("reading the data")
    group.add_argument(
        "--settings",
        metavar="FILE.toml",
        help="take these options and any costs from a file, which the command inspect drafts",
    )
    group.add_argument(
        "--where",
        type=_condition,
        action="append",
        metavar="COLUMN=A,B",
        help="keep only the rows with one of these values; the option may be repeated",
    )
    for name, purpose in _LISTS.items():
        group.add_argument(f"--{name}", type=_split, action="extend", metavar="A,B", help=purpose)
    numbers: dict[str | None, Any] = {"TIME": _length, "N": int}
    for name, (metavar, purpose) in _VALUES.items():
        group.add_argument(
            f"--{name.replace('_', '-')}",
            metavar=metavar,
            choices=CHOICES.get(name),
            type=str.lower if name in CHOICES else numbers.get(metavar, str),
            help=purpose,
        )
    group.add_argument(
        "--list-rows",
        action="store_true",
        help="list every row that was merged or left out, however many there are",
    )
    names = parser.add_argument_group(
        "naming columns",
        "Each of these names the column that holds something. Usual names are\n"
        "recognised without them, and 'none' says that there is no such column.",
    )
    for role in ROLES:
        names.add_argument(f"--{role}-column", metavar="NAME", help=_COLUMNS[role])


def given(arguments: argparse.Namespace, names: str) -> dict[str, Any]:
    """Those of these options that have a value, as keyword arguments."""
    return {name: x for name in names.split() if (x := getattr(arguments, name)) is not None}


def reading_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The options of `read` from the flags, over those of the settings file."""
    options = given(arguments, " ".join([*_LISTS, *_VALUES, "settings"]))
    if [label.lower() for label in options.get("failures", ())] == ["all"]:
        options["failures"] = "all"
    columns = {
        role: None if name.lower() == "none" else name
        for role in ROLES
        if (name := getattr(arguments, f"{role}_column")) is not None
    }
    where: dict[str, list[str]] = {}
    for name, values in arguments.where or ():
        where.setdefault(name, []).extend(values)
    if "assets" in options and not _is_file_name(options["assets"]):
        options["assets"] = _split(options["assets"])
    return with_settings(options | {"columns": columns or None, "where": where or None})


def stated_costs(arguments: argparse.Namespace) -> Costs:
    """The costs from a command's flags, over those of the settings file."""
    flags = {name: getattr(arguments, name, None) for name in OVERALL}
    return load_costs(getattr(arguments, "settings", None), **flags)


def bundled_name(arguments: argparse.Namespace) -> str | None:
    """The bundled data set that DATA names. Whatever else it names must look like a file."""
    for name, label in arguments.sources:
        if name in datasets.names() and not os.path.isfile(name):
            if len(arguments.sources) > 1 or label is not None:
                raise DataError(f"The bundled data set {name} takes no label and no other file.")
            return str(name)
        if not _is_file_name(name):
            raise DataError(
                f"There is no file or bundled data set named {name}. The bundled ones are "
                f"{', '.join(datasets.names())}."
            )
    return None


def file_sources(arguments: argparse.Namespace) -> list[Any]:
    return [name if label is None else (name, label) for name, label in arguments.sources]


def typed_sources(arguments: argparse.Namespace) -> str:
    """DATA as it would be typed again."""
    return shlex.join("=".join(filter(None, source)) for source in arguments.sources)


def input_files(arguments: argparse.Namespace) -> list[str]:
    """Whatever is read, and so must not be written over."""
    assets = reading_options(arguments).get("assets")
    others = [arguments.settings, assets if isinstance(assets, str | os.PathLike) else None]
    return [*(name for name, _ in arguments.sources), *map(str, filter(None, others))]


def refuse_to_overwrite(target: str | None, what: str, inputs: Iterable[str]) -> None:
    """Refuse, before the long work, to write `what` over one of the `inputs`."""
    if target is None or not os.path.exists(target):
        return
    for path in filter(os.path.exists, inputs):
        if os.path.samefile(path, target):
            raise DataError(f"The {what} would overwrite the data in {path}. Name another file.")


def read_data(arguments: argparse.Namespace, *, extra_covariates: Sequence[str] = ()) -> Histories:
    """Read DATA, and tell standard error what was read and assumed."""
    options = reading_options(arguments)
    # The model's options need the covariates too, wherever they were given.
    arguments.covariates = list(Options(covariates=options.get("covariates")).covariates) or None
    options["covariates"] = [*(arguments.covariates or ()), *extra_covariates]
    name = bundled_name(arguments)
    try:
        data = datasets.load(name, **options) if name else read(file_sources(arguments), **options)
    except Refusal as error:
        if arguments.settings:
            raise
        raise DataError(
            f"{error}\nTo see all problems at once: jaxrepair inspect {typed_sources(arguments)}"
        ) from error
    names = ", ".join(name for name, _ in arguments.sources)
    inform(f"Read {names}: {data.summary(full=arguments.list_rows)}")
    return data


def _with_label(text: str) -> tuple[str, str | None]:
    name, _, label = text.rpartition("=")
    is_labelled = label and not os.path.exists(text) and "://" not in text and _is_file_name(name)
    return (name, label) if is_labelled else (text, None)


def _condition(text: str) -> tuple[str, list[str]]:
    name, equals, values = text.partition("=")
    if not name.strip() or not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not COLUMN=VALUE")
    return name.strip(), _split(values)


def _split(text: str) -> list[str]:
    """Labels between commas. One that contains a comma goes in double quotes."""
    labels = next(csv.reader([text.replace("\n", ",").replace("\r", "")], skipinitialspace=True))
    return [label.strip() for label in labels if label.strip()] or [""]


def _length(text: str) -> float | str:
    """A number if it is one. `read` explains what is wrong with anything else."""
    try:
        return float(text)
    except ValueError:
        return text.lower()


def _is_file_name(text: str) -> bool:
    return os.path.exists(text) or "://" in text or text.lower().endswith(_ENDINGS)
