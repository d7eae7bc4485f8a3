"""The derivatives of a plan's figures, or of a user's function, in the parameters and costs."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrepair._display import listing
from jaxrepair._precision import Values, is_traced
from jaxrepair.decisions.plans.costs import Costs, as_mean, check_costs, costs_of, other_cost
from jaxrepair.decisions.plans.cycles import period_search
from jaxrepair.decisions.plans.cycles.costing import costing_of
from jaxrepair.decisions.plans.grouped.grouping import group_plan
from jaxrepair.decisions.plans.planning import optimal_period
from jaxrepair.decisions.policies.optimising import optimal_policy
from jaxrepair.decisions.policies.scheduling import optimal_schedule
from jaxrepair.decisions.policies.timed_stops import Stops, rate_of
from jaxrepair.errors import ModelError
from jaxrepair.inference.evidence import Evidence
from jaxrepair.models.one_model import OneModel
from jaxrepair.theory.counts.simulated_means import needs_reverse_mode

Function = Callable[..., Any]
_Figures = Callable[[OneModel, dict[str, Any]], Any]

_TERMS = (*Costs._fields, "cost_setup", "cost_renewal", "cost_renewal_at_failure")
_SETTINGS = ("horizon", "timing", "action", "covariates", "seed")


class Slopes(NamedTuple):
    """Some quantities, and their derivatives in the inputs, of which the parameters come first."""

    values: dict[str, float]
    inputs: dict[str, float]
    slopes: Float[np.ndarray, "quantities inputs"]
    warnings: tuple[str, ...] = ()


def is_plan(function: Function | None) -> bool:
    return function in (None, optimal_period, optimal_policy, optimal_schedule, group_plan)


def slopes_of(evidence: Evidence, function: Function | None, options: dict[str, Any]) -> Slopes:
    options = {name: x for name, x in options.items() if x is not None}
    if is_traced(evidence.values, options):
        raise ModelError("This call cannot run inside jit, vmap or grad. Use jax.grad itself.")
    costs = options.keys() & {"cost_pm", "cost_failure"}
    if len(costs) == 1 or not (function or options.keys() & set(_TERMS)):
        raise ModelError("Give both cost_pm and cost_failure, or a function of the model.")
    plan: Function = function or (group_plan if "cost_setup" in options else optimal_period)
    known = (
        [x for x in inspect.signature(plan).parameters if x in _TERMS + _SETTINGS]
        if is_plan(plan)
        else costs
    )
    if unknown := options.keys() - set(known):
        offered = (
            f"This plan takes {listing(known, 20)}"
            if is_plan(plan)
            else "A function of your own takes only the two costs"
        )
        raise ModelError(f"There is no option {listing(sorted(unknown))} here. {offered}.")
    if not is_plan(plan):
        if costs:
            check_costs(**options)
        return _differentiated(evidence, options, lambda one, terms: plan(one.model, **terms))
    terms = {x: _numbers(options.pop(x)) for x in _TERMS if x in options}
    if plan is optimal_period and "horizon" not in options:
        return _of_a_period(evidence, terms, options)

    covariates, warnings = evidence.covariates(options.pop("covariates", None))
    covariates = {name: covariates[name] for name in evidence.space.model.covariate_names}
    # A term of zero is one that the plan was not given.
    terms = {name: x for name, x in terms.items() if x} | {x: terms[x] for x in costs}
    terms = {"covariates": covariates} | {x: terms[x] for x in _TERMS if x in terms}
    found = plan(OneModel(evidence.model, evidence.data), **terms, **options)
    if not found.policy:
        raise ModelError(
            f"No planned stop pays at these costs, so there are no sensitivities. {plan.__name__} "
            "gives the reason."
        )

    def figures(one: OneModel, given: dict[str, Any]) -> dict[str, Values]:
        moved = plan(one, **given, **options)
        first = {"wait": moved.wait(0.0)} if plan is optimal_policy else {"period": moved.period}
        return first | {"cost_rate": moved.cost_rate}

    if plan in (optimal_period, optimal_schedule):
        action = options.get("action") or evidence.usual_pm()
        return _of_set_times(evidence, terms, found, action)._replace(warnings=warnings)
    return _differentiated(evidence, terms, figures)._replace(warnings=warnings)


def _numbers(term: Any) -> Any:
    by_part = isinstance(term, Mapping)
    return {part: as_mean(x) for part, x in term.items()} if by_part else as_mean(term)


def _differentiated(evidence: Evidence, terms: dict[str, Any], figures: _Figures) -> Slopes:
    """`terms` are numbers, or dicts of them."""
    flat, size = {}, len(evidence.values)
    for name, term in terms.items():
        for key, x in term.items() if isinstance(term, Mapping) else [(None, term)]:
            flat[name, key] = x

    def at(inputs: Array) -> tuple[dict[str, Array], dict[str, Array]]:
        moved = dict(zip(flat, inputs[size:], strict=True))
        given = {
            name: {key: moved[name, key] for key in x}
            if isinstance(x, Mapping)
            else moved[name, None]
            for name, x in terms.items()
        }
        found = figures(OneModel(evidence.space.model_at(inputs[:size]), evidence.data), given)
        found = dict(found) if isinstance(found, Mapping) else {"value": found}
        if any(x is None or np.ndim(x) for x in found.values()):
            raise ModelError("The function must give one number, or a dict of single numbers.")
        order.extend(found)
        return ({key: jnp.asarray(x, float) for key, x in found.items()},) * 2

    order: list[str] = []
    inputs = np.append(evidence.values, list(flat.values()))
    jacobian = jax.jacrev if needs_reverse_mode(inputs) else jax.jacfwd
    slopes, values = jax.device_get(jacobian(at, has_aux=True)(inputs))
    # JAX sorts the keys, and a plan's first figure is the one that is usually wanted.
    keys = order if "covariates" in terms else list(values)
    names = (
        name if key is None else f"{name.replace('covariates', 'covariate')}[{key}]"
        for name, key in flat
    )
    return Slopes(
        {key: float(values[key]) for key in keys},
        dict(zip([*evidence.space.names, *names], inputs.tolist(), strict=True)),
        np.array([slopes[key] for key in keys]),
    )


def _of_set_times(evidence: Evidence, terms: dict[str, Any], found: Any, action: str) -> Slopes:
    """The best times stay as they are: to first order the cost does not depend on them."""
    lengths = getattr(found, "periods", None)
    if not isinstance(lengths, np.ndarray):
        lengths = np.full(round(found.horizon / found.period), found.period)
    held = {"initial_age": 0.0} if "cost_renewal" in terms else {}
    stops = Stops.of(OneModel(evidence.model, evidence.data), action, terms["covariates"], 0)

    def figures(one: OneModel, given: dict[str, Any]) -> dict[str, Values]:
        costs = costs_of(*(given.get(name) for name in Costs._fields))
        renewal = other_cost("cost_renewal", given.get("cost_renewal"), costs, costs.pm_time)
        one = (
            one._replace(model=one.model.with_params(held))
            if held and one.model.structure().has_age
            else one
        )
        failures = stops.traced_failures(one, given["covariates"], lengths, costs.discount)
        return {"cost_rate": rate_of(costs, renewal, lengths, failures)}

    return _differentiated(evidence, terms, figures)


def _of_a_period(evidence: Evidence, terms: dict[str, Any], options: dict[str, Any]) -> Slopes:
    costs = costs_of(*(terms.get(name) for name in Costs._fields))
    costing = costing_of(evidence, costs, differentiable=True, **options)
    inputs, optimum = costing.inputs, period_search.solve(costing.inputs, costing.cycle)
    if not np.isfinite(optimum.best[0]):
        raise ModelError(
            "There is no finite best period at these costs, so it has no sensitivities. "
            "optimal_period gives the reason."
        )
    covariates = (f"covariate[{x}]" for x in sorted(inputs.covariates))
    names = [*evidence.space.names, *covariates, *costs.given()]
    # A plan for availability has costs of its own making, which are no inputs.
    kept = [name in terms or name not in costs.given() for name in names]
    slopes = jax.tree.leaves(period_search.slopes(inputs, costing.cycle, optimum.window))
    values = np.hstack(jax.tree.leaves(inputs)).tolist()
    return Slopes(
        dict(zip(["period", "cost_rate"], optimum.best.tolist(), strict=True)),
        {name: x for name, x, used in zip(names, values, kept, strict=True) if used},
        np.column_stack(slopes)[:, kept],
        costing.warnings,
    )
