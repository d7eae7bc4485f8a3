"""`jaxrepair heterogeneity`."""

import argparse

from jaxrepair.cli import output
from jaxrepair.cli.options.data import add_data_arguments, read_data
from jaxrepair.inference.power_law.fleet_tests import heterogeneity

DESCRIPTION = (
    "Test whether the systems of a fleet differ in their rate of failures or in their trend."
)
EXAMPLE = "heterogeneity boeing_three"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_data_arguments(parser)
    parser.add_argument(
        "--draws",
        type=int,
        metavar="N",
        help="the number of simulated fleets in each test (default 999; on large fleets, until "
        "the verdict is clear)",
    )
    output.add_common_options(parser)


def run(arguments: argparse.Namespace) -> None:
    result = heterogeneity(read_data(arguments), draws=arguments.draws, seed=arguments.seed)
    output.show(result, arguments, level=arguments.level)
