"""`jaxrepair plan`."""

import argparse
from typing import Any

from jaxrepair.cli import output
from jaxrepair.cli.data_options import add_data_arguments, given
from jaxrepair.cli.model_options import (
    add_model_arguments,
    assignment,
    estimated,
    model_options,
    read_model_data,
    wants_average,
)
from jaxrepair.decisions.plans.costs import check_costs
from jaxrepair.decisions.plans.planning import optimal_period
from jaxrepair.errors import ModelError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_data_arguments(parser)
    add_model_arguments(parser, default="nhpp", averages=True)
    add = parser.add_argument
    add("--cost-pm", type=float, required=True, metavar="COST", help="of one preventive action")
    add("--cost-failure", type=float, required=True, metavar="COST", help="of one failure, in all")
    add("--method", choices=["mle", "bayes", "nonparametric"], help="default mle")
    add(
        "--interval",
        choices=["delta", "bootstrap", "systems", "mapped"],
        help="with mle: delta (default), bootstrap or systems; nonparametric: mapped or systems",
    )
    add("--prior", help="with bayes: jeffreys (default for nhpp), jeffreys-cut, reference, ...")
    add("--current", type=float, metavar="PERIOD", help="the period in use, for the saving")
    add("--horizon", type=float, metavar="T", help="count costs from new to T; for imperfect PM")
    add("--timing", choices=["periodic", "age"], help="default age for renewal, else periodic")
    add("--action", metavar="LABEL", help="the preventive action to plan (default the commonest)")
    add("--covariate", type=assignment, action="append", metavar="NAME=VALUE", help="may repeat")
    add("--draws", type=int, help="bootstrap replicates, or the most parameter draws to use")
    output.add_common_options(parser)


def run(arguments: argparse.Namespace) -> None:
    check_costs(arguments.cost_pm, arguments.cost_failure)
    prior = arguments.prior
    source: Any
    if wants_average(arguments) or arguments.method in (None, "mle"):
        source = estimated(arguments)
    elif arguments.method == "nonparametric":
        source = read_model_data(arguments)
        if model_options(arguments) or arguments.model.lower() != "nhpp":
            raise ModelError(
                "The nonparametric method supposes minimal repair and perfect PM, and fits no "
                "model. Leave out the model's options, or use --method mle."
            )
    else:
        from jaxrepair.decisions.plans.posterior_plans import posterior_for_planning

        data, options = read_model_data(arguments), model_options(arguments)
        options |= {"prior": prior, "seed": arguments.seed}
        source, prior = posterior_for_planning(arguments.model, data, **options), None
    asked = given(arguments, "cost_pm cost_failure method interval current horizon timing action")
    asked |= given(arguments, "level draws seed")
    covariates = dict(arguments.covariate) if arguments.covariate else None
    output.show(optimal_period(source, prior=prior, covariates=covariates, **asked), arguments)
