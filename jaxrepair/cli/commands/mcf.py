"""`jaxrepair mcf`."""

import argparse

from jaxrepair.cli import output
from jaxrepair.cli.options.data import add_data_arguments, read_data
from jaxrepair.inference.nonparametric.mean_cumulative import mcf

DESCRIPTION = (
    "Estimate the mean cumulative number of failures of a system by its age, with no model. If "
    "the log has costs, their mean is given too."
)
EXAMPLE = "mcf boeing_three"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_data_arguments(parser)
    parser.add_argument(
        "--since",
        choices=["new", "pm"],
        default="new",
        help="count time from new, or from each system's last PM (default new)",
    )
    output.add_common_options(parser, seed=False)


def run(arguments: argparse.Namespace) -> None:
    curve = mcf(read_data(arguments), since=arguments.since, level=arguments.level)
    output.show(curve, arguments)
    for warning in curve.cost.warnings if curve.cost else ():
        if warning not in curve.warnings:
            output.inform(f"warning: {warning}")
