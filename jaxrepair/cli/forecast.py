"""`jaxrepair forecast`."""

import argparse

from jaxrepair.cli import output
from jaxrepair.cli.data_options import add_data_arguments, given
from jaxrepair.cli.model_options import add_model_arguments, estimated
from jaxrepair.decisions.forecasts.forecasting import forecast
from jaxrepair.models.catalogue import named_policy


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_data_arguments(parser)
    add_model_arguments(parser, averages=True)
    parser.add_argument("--next", type=int, metavar="N", help="failures to time (default 1)")
    parser.add_argument(
        "--horizon", type=float, metavar="T", help="count the failures within this time from now"
    )
    parser.add_argument(
        "--plug-in", action="store_true", help="leave out the uncertainty of the parameters"
    )
    parser.add_argument("--policy", help="planned maintenance from now on, such as after:500")
    parser.add_argument("--draws", type=int, help="simulated futures per system")
    output.add_common_options(parser)


def run(arguments: argparse.Namespace) -> None:
    policy = arguments.policy and named_policy(arguments.policy)
    options = given(arguments, "next horizon plug_in level draws seed")
    output.show(forecast(estimated(arguments), policy=policy, **options), arguments)
