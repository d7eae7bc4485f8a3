"""`jaxrepair groups`."""

import argparse

from jaxrepair.cli import output
from jaxrepair.cli.options.data import add_data_arguments
from jaxrepair.cli.options.models import add_model_arguments, model_options, names, read_model_data
from jaxrepair.inference.groups.comparing import compare_groups

DESCRIPTION = (
    "Fit a model to each group of assets, such as a site or a make, and test whether the groups "
    "differ."
)
EXAMPLE = "groups log.csv --group-column Site"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_data_arguments(parser)
    add_model_arguments(parser, default="nhpp")
    parser.add_argument(
        "--shared",
        type=names,
        action="extend",
        metavar="A,B",
        help="the parameters that have one value for all groups, such as shape or q",
    )
    parser.add_argument(
        "--draws",
        type=int,
        metavar="N",
        help="the number of random divisions of the systems in the test (default until the "
        "verdict is clear, 499 at most)",
    )
    output.add_common_options(parser)


def run(arguments: argparse.Namespace) -> None:
    result = compare_groups(
        arguments.model,
        read_model_data(arguments),
        shared=arguments.shared or (),
        level=arguments.level,
        draws=arguments.draws,
        seed=arguments.seed,
        **model_options(arguments),
    )
    output.show(result, arguments)
