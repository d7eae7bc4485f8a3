"""`jaxrepair forecast`."""

import argparse

from jaxrepair.cli import output
from jaxrepair.cli.options.data import add_data_arguments, given
from jaxrepair.cli.options.futures import POLICY_FORMS, typed_policy
from jaxrepair.cli.options.models import add_model_arguments, estimated
from jaxrepair.decisions.forecasts.forecasting import forecast

DESCRIPTION = (
    "Forecast when each system fails next, or how often it fails within a horizon. Unlike "
    "availability, budget and spares, it supposes no preventive maintenance (PM) unless --policy "
    "is given."
)
EXAMPLE = "forecast transformers --next 4 --horizon 1000"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_data_arguments(parser)
    add_model_arguments(parser, averages=True)
    parser.add_argument(
        "--next",
        type=int,
        metavar="N",
        help="how many failures to forecast for each system (default 1, or none with --horizon)",
    )
    parser.add_argument(
        "--horizon", type=float, metavar="T", help="count the failures within this time from now"
    )
    parser.add_argument(
        "--plug-in",
        action="store_true",
        help="take the estimates for the truth, which leaves out their uncertainty",
    )
    parser.add_argument(
        "--policy",
        help=f"the PM from now on: {POLICY_FORMS}. By default there is no PM, even if the log has "
        "some",
    )
    parser.add_argument(
        "--draws",
        type=int,
        metavar="N",
        help="the number of simulated futures of each system (default up to 16384)",
    )
    output.add_common_options(parser)


def run(arguments: argparse.Namespace) -> None:
    policy = typed_policy(arguments.policy)
    options = given(arguments, "next horizon plug_in level draws seed")
    output.show(forecast(estimated(arguments), policy=policy, **options), arguments)
