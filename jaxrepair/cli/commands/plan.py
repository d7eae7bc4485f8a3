"""`jaxrepair plan`."""

import argparse
import functools
import inspect
from collections.abc import Callable
from typing import Any

from jaxrepair._display import Result
from jaxrepair.cli import output
from jaxrepair.cli.options.data import add_data_arguments, given, input_files, refuse_to_overwrite
from jaxrepair.cli.options.models import (
    add_model_arguments,
    assignment,
    estimated,
    model_options,
    read_model_data,
    wants_average,
)
from jaxrepair.cli.options.plan_terms import Terms, add_term_arguments
from jaxrepair.data.histories import Histories
from jaxrepair.decisions.plans.planning import optimal_period
from jaxrepair.errors import ModelError
from jaxrepair.inference.mle.fit_record import FitRecord

DESCRIPTION = (
    "Find the period of preventive maintenance (PM) with the least cost per unit of time. With "
    "--modes own it finds one calendar for all parts."
)
EXAMPLE = "plan transformers --model renewal --cost-pm 1 --cost-failure 15"
_SETTINGS = "interval current horizon timing action draws"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_term_arguments(parser)
    add_data_arguments(parser)
    add_model_arguments(parser, default="nhpp", averages=True)
    add, kind = parser.add_argument, parser.add_mutually_exclusive_group().add_argument
    kind(
        "--optimal-policy",
        action="store_true",
        help="time each PM by the system's state, in place of a fixed period",
    )
    kind(
        "--optimal-schedule",
        action="store_true",
        help="find unequal times of PM, up to --horizon or to a renewal at --cost-renewal",
    )
    add(
        "--method",
        choices=["mle", "bayes", "nonparametric"],
        help="plan from the estimates (mle, the default), from a posterior, or with no model",
    )
    add(
        "--interval",
        choices=["delta", "bootstrap", "systems", "mapped"],
        help="how the period's interval is found: delta (the default), bootstrap or systems with "
        "mle; mapped (the default) or systems with nonparametric",
    )
    add(
        "--prior",
        help="the prior for --method bayes, as named in the command bayes (default jeffreys for "
        "the model nhpp)",
    )
    add(
        "--current",
        type=float,
        metavar="PERIOD",
        help="the period now in use, to give the saving over it",
    )
    add(
        "--horizon",
        type=float,
        metavar="T",
        help="count costs from new to this time, and not in the long run; imperfect PM needs it",
    )
    add(
        "--timing",
        choices=["periodic", "age"],
        help="do PM every period, or replace at that age or at failure (default age for the "
        "model renewal and periodic for others; an average takes the cheaper)",
    )
    add("--action", metavar="LABEL", help="the label of the PM to plan (default the commonest)")
    add(
        "--covariate",
        type=assignment,
        action="append",
        metavar="NAME=VALUE",
        help="a covariate's value for the system to plan for (default its average); repeat the "
        "option for each one",
    )
    add(
        "--draws",
        type=int,
        metavar="N",
        help="the number of bootstrap replicates, or the most draws of the parameters to use",
    )
    add("--due", action="store_true", help="also list each system's next PM, soonest first")
    add("--due-csv", metavar="FILE", help="write the whole list of next PMs to this CSV file")
    add(
        "--sensitivity",
        action="store_true",
        help="also show which parameters, costs and records the plan depends on",
    )
    output.add_common_options(parser)


def run(arguments: argparse.Namespace) -> None:
    refuse_to_overwrite(arguments.due_csv, "due list", input_files(arguments))
    terms, (planner, what) = Terms(arguments), _planner(arguments)
    settings = given(arguments, _SETTINGS)
    if arguments.covariate:
        settings["covariates"] = dict(arguments.covariate)
    takes = inspect.signature(planner).parameters
    for name in [x for x in (*terms.typed, *settings) if x not in takes][:1]:
        raise ModelError(f"--{name.replace('_', '-')} does not go with {what}. Leave it out.")
    data = terms.timed(read_model_data(arguments))
    by_part = "cost_setup" in takes
    prices = {} if by_part else terms.of_the_whole(data)
    source, learning = _source(arguments, data, needs_a_model=planner is not optimal_period)
    prices = terms.by_part(data, source) if by_part else prices
    settings |= {x: y for x, y in (given(arguments, "level seed") | learning).items() if x in takes}
    replan = functools.partial(planner, source, **prices, **settings)
    plan, extra = replan(), dict[str, Result]()
    if terms.booked is not None and (terms.booked.logged or terms.booked.warnings):
        from jaxrepair.decisions.budgets.cost_basis import cost_basis

        again = replan if planner is optimal_period and len(prices) == 2 else None
        extra["costs"] = cost_basis(
            data, terms.booked, plan if again else None, again, arguments.level
        )
    has_stops = bool(plan.policy)
    if (wants_due := arguments.due or arguments.due_csv is not None) and has_stops:
        extra["due"] = _due(source, plan, data, arguments.due_csv)
    if arguments.sensitivity and has_stops:
        held = {x: y for x, y in settings.items() if x in ("action", "covariates", "seed")}
        extra |= _sensitivity(source, planner, plan, prices | held)
    output.show(plan, arguments, extra)
    if (wants_due or arguments.sensitivity) and not has_stops:
        output.inform("warning: With no planned stop there is no due list, and no sensitivity.")


def _planner(arguments: argparse.Namespace) -> tuple[Callable[..., Any], str]:
    """The call that makes the plan, and how to name it."""
    if arguments.optimal_policy:
        from jaxrepair.decisions.policies.optimising import optimal_policy

        return optimal_policy, "--optimal-policy"
    if arguments.optimal_schedule:
        from jaxrepair.decisions.policies.scheduling import optimal_schedule

        return optimal_schedule, "--optimal-schedule"
    if arguments.modes == "own" and arguments.horizon is None:
        from jaxrepair.decisions.plans.grouped.grouping import group_plan

        return group_plan, "a plan by part (--modes own)"
    return (
        optimal_period,
        "a plain period (see --optimal-policy, --optimal-schedule and --modes own)",
    )


def _source(
    arguments: argparse.Namespace, data: Histories, *, needs_a_model: bool
) -> tuple[Any, dict[str, Any]]:
    """What to plan from, and the options of `optimal_period` that say how it is to be used."""
    learning = given(arguments, "method prior")
    if wants_average(arguments) or arguments.method in (None, "mle"):
        if needs_a_model and (arguments.prior or arguments.method not in (None, "mle")):
            raise ModelError("--prior goes with --method bayes, and an average takes neither.")
        return estimated(arguments, data), learning
    if arguments.method == "bayes":
        from jaxrepair.decisions.plans.cycles.posterior_plans import posterior_for_planning

        options = model_options(arguments) | {"prior": arguments.prior, "seed": arguments.seed}
        return posterior_for_planning(arguments.model, data, **options), {"method": "bayes"}
    if model_options(arguments) or arguments.model.lower() != "nhpp":
        raise ModelError(
            "The nonparametric method supposes minimal repair and perfect PM, and fits no "
            "model. Leave out the model's options, or use --method mle."
        )
    if needs_a_model or arguments.sensitivity:
        raise ModelError(
            "The nonparametric method gives a plain period alone. For --optimal-policy, "
            "--optimal-schedule or --sensitivity, use --method mle."
        )
    return data, learning


def _due(source: Any, plan: Any, data: Histories, target: str | None) -> Result:
    from jaxrepair.decisions.policies.due_lists import due_list

    found = due_list(source, plan, data)
    if target is not None:
        found.to_csv(target)
        output.inform(f"Wrote the due list to {target}")
    return found


def _sensitivity(
    source: Any, planner: Callable[..., Any], plan: Any, asked: dict[str, Any]
) -> dict[str, Result]:
    from jaxrepair.decisions.sensitivity import elasticities, influence

    # An average may have chosen a horizon, or a timing that its likeliest model does not have.
    asked = asked | {"horizon": getattr(plan, "horizon", None)}
    if planner is optimal_period and plan.method != "average" and not plan.horizon:
        asked["timing"] = plan.timing
    found: dict[str, Result] = {"elasticities": elasticities(source, planner, **asked)}
    if isinstance(source, FitRecord):
        found["influence"] = influence(source, planner, **asked)
    return found
