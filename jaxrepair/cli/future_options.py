"""The options that say which systems run on, and under what PM, for availability and budgets."""

import argparse
from typing import Any

from jaxrepair.cli.data_options import given
from jaxrepair.models.catalogue import named_policy


def add_future_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--policy", help="PM from now on, such as after:500, or none (default as in the log)")
    add("--systems", type=int, metavar="N", help="so many new systems, in place of the log's")
    add("--plug-in", action="store_true", help="leave out the uncertainty of the parameters")
    add("--draws", type=int, help="simulated futures of the fleet")


def future_options(arguments: argparse.Namespace) -> dict[str, Any]:
    options = given(arguments, "horizon systems plug_in level draws seed")
    if (name := arguments.policy) is not None:
        options["policy"] = [] if name.strip().lower() == "none" else named_policy(name)
    return options
