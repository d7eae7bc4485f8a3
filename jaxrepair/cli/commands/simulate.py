"""`jaxrepair simulate`."""

import argparse
import sys
from pathlib import Path

from jaxrepair._display import counted
from jaxrepair.cli import output
from jaxrepair.cli.options.futures import typed_policy
from jaxrepair.cli.options.models import assignment
from jaxrepair.errors import ModelError
from jaxrepair.inference.storage import load
from jaxrepair.models.model_files import read_model_file
from jaxrepair.models.one_model import one_model
from jaxrepair.models.simulation.simulating import simulate

DESCRIPTION = "Simulate a log from a saved fit or from a model that you state, and write it as CSV."
EXAMPLE = "simulate fit.json --systems 20 --until 1000 --output simulated.csv"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source",
        metavar="MODEL",
        help="a fit or a posterior that --save wrote, or a .toml file that states a model",
    )
    parser.add_argument(
        "--systems", type=int, default=1, metavar="N", help="the number of systems (default 1)"
    )
    parser.add_argument(
        "--events", type=int, metavar="N", help="stop each system after this many events"
    )
    parser.add_argument(
        "--until",
        type=float,
        metavar="T",
        help="stop each system at this time (default the longest record of a fit's data)",
    )
    parser.add_argument("--policy", help="the PM to do, such as periodic:500 (default none)")
    parser.add_argument(
        "--covariate",
        type=assignment,
        action="append",
        metavar="NAME=VALUE",
        help="the value of a covariate; repeat the option for each one",
    )
    parser.add_argument(
        "--output", metavar="FILE", help="the CSV file to write (default standard output)"
    )
    output.add_common_options(parser, level=False)


def run(arguments: argparse.Namespace) -> None:
    actions = None
    if Path(arguments.source).suffix.lower() == ".toml":
        source, actions = read_model_file(arguments.source)
    else:
        source = load(arguments.source)
    model = one_model(source, "simulation")
    if arguments.events is None and arguments.until is None:
        if model.data is None:
            raise ModelError("Say when to stop: give --events, --until or both.")
        arguments.until = float(model.data.end.max())
        output.inform(f"Simulating until {arguments.until:g}, as far as the fitted data go.")
    data = simulate(
        model,
        systems=arguments.systems,
        events=arguments.events,
        until=arguments.until,
        policy=typed_policy(arguments.policy) or None,
        actions=actions,
        covariates=dict(arguments.covariate or ()),
        seed=arguments.seed,
    )
    if arguments.output or not arguments.json:
        data.to_csv(arguments.output or sys.stdout)
    if arguments.json:
        output.print_json(data.to_frame().to_dict("list"))
    failures, systems = counted(data.num_failures, "failure"), counted(data.num_systems, "system")
    output.inform(f"Simulated {failures} of {systems}.")
