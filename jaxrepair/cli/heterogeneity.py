"""`jaxrepair heterogeneity`."""

import argparse

from jaxrepair.cli import output
from jaxrepair.cli.data_options import add_data_arguments, read_data
from jaxrepair.inference.power_law.fleet_tests import heterogeneity


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_data_arguments(parser)
    parser.add_argument(
        "--draws",
        type=int,
        help="for each simulated test (default 999; on large fleets, until it is clear)",
    )
    output.add_common_options(parser)


def run(arguments: argparse.Namespace) -> None:
    result = heterogeneity(read_data(arguments), draws=arguments.draws, seed=arguments.seed)
    output.show(result, arguments, level=arguments.level)
