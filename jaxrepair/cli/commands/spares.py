"""`jaxrepair spares`."""

import argparse

from jaxrepair._checks import check_level, check_positive
from jaxrepair.cli import output
from jaxrepair.cli.options.data import add_data_arguments
from jaxrepair.cli.options.futures import add_future_arguments, future_options
from jaxrepair.cli.options.models import add_model_arguments, estimated, names, read_model_data
from jaxrepair.decisions.spares.stocking import spares

DESCRIPTION = (
    "Find the least stock of each part that lasts until a horizon with no resupply. A log that "
    "names parts is fitted part by part. Preventive maintenance (PM) goes on as in the log unless "
    "--policy is given."
)
EXAMPLE = "spares simulated_pumps --horizon 180"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_data_arguments(parser)
    add_model_arguments(parser, averages=True)
    add = parser.add_argument
    add(
        "--horizon",
        type=float,
        required=True,
        metavar="T",
        help="the running time from now that the stock must last (required)",
    )
    add(
        "--level",
        type=float,
        default=0.95,
        help="the probability with which the stock must be enough (default 0.95)",
    )
    add(
        "--replacements",
        type=names,
        metavar="A,B",
        help="the planned actions that use a spare part, or none (default those that make the "
        "part new)",
    )
    add_future_arguments(parser)
    output.add_common_options(parser, level=False)


def run(arguments: argparse.Namespace) -> None:
    check_positive("horizon", arguments.horizon)
    check_level(arguments.level)
    options, data = future_options(arguments), read_model_data(arguments)
    if (used := arguments.replacements) is not None:
        options["replacements"] = [] if [x.lower() for x in used] == ["none"] else used
    # A stock is of one part, so a log that names its parts is fitted part by part.
    if arguments.modes is None and len(data.modes) > 1:
        arguments.modes = "own"
    elif arguments.modes == "pooled":
        arguments.modes = None
    output.show(spares(estimated(arguments, data), **options), arguments)
