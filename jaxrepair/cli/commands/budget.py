"""`jaxrepair budget`."""

import argparse

from jaxrepair._checks import check_positive
from jaxrepair.cli import output
from jaxrepair.cli.options.data import add_data_arguments, given
from jaxrepair.cli.options.futures import add_future_arguments, future_options
from jaxrepair.cli.options.models import add_model_arguments, estimated
from jaxrepair.decisions.budgets.budgeting import budget

DESCRIPTION = (
    "Give the cost of all repairs and planned orders within a horizon, with its band. Preventive "
    "maintenance (PM) goes on as in the log unless --policy is given."
)
EXAMPLE = "budget simulated_pumps --horizon 365"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_data_arguments(parser)
    add_model_arguments(parser, averages=True)
    add = parser.add_argument
    add(
        "--horizon",
        type=float,
        required=True,
        metavar="T",
        help="the running time from now to budget for (required)",
    )
    add(
        "--cost-pm",
        type=float,
        metavar="COST",
        help="a fixed cost for every PM, in place of the log's costs",
    )
    add(
        "--cost-failure",
        type=float,
        metavar="COST",
        help="a fixed cost for every repair, in place of the log's costs",
    )
    add_future_arguments(parser)
    output.add_common_options(parser)


def run(arguments: argparse.Namespace) -> None:
    check_positive("horizon", arguments.horizon)
    options = future_options(arguments) | given(arguments, "cost_pm cost_failure")
    output.show(budget(estimated(arguments), **options), arguments)
