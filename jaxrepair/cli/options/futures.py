"""The options that say which systems run on, and under what PM."""

import argparse
from typing import Any

from jaxrepair.cli.options.data import given
from jaxrepair.models.catalogue import named_policy
from jaxrepair.models.simulation.policy import Policies

POLICY_FORMS = (
    "periodic:500 for every 500, after:500 for 500 after the last PM, quiet:500 for 500 after the "
    "last failure or PM, another policy of the catalogue, or none"
)


def add_future_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--policy", help=f"the PM from now on: {POLICY_FORMS}. By default PM goes on as in the log")
    add(
        "--systems",
        type=int,
        metavar="N",
        help="answer for this many new systems, in place of those in the log",
    )
    add(
        "--plug-in",
        action="store_true",
        help="take the estimates for the truth, which leaves out their uncertainty",
    )
    add(
        "--draws",
        type=int,
        metavar="N",
        help="the number of simulated futures of the fleet (default by its size)",
    )


def future_options(arguments: argparse.Namespace) -> dict[str, Any]:
    options = given(arguments, "horizon systems plug_in level draws seed")
    policy = typed_policy(arguments.policy)
    return options if policy is None else options | {"policy": policy}


def typed_policy(text: str | None) -> Policies:
    """None leaves the choice to the call, whereas an empty list says that there is no PM."""
    if not text:
        return None
    return [] if text.strip().lower() == "none" else named_policy(text)
