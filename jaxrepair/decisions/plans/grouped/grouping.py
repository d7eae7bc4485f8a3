"""The calendar with the least cost for the parts of a machine, from any evidence."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxrepair._checks import check_count, check_level
from jaxrepair._display import listing, number
from jaxrepair._parallel import in_parallel
from jaxrepair._precision import Values, float64, is_traced
from jaxrepair._random import Seed, random_streams, seed_number
from jaxrepair.data.labels import fold
from jaxrepair.decisions.plans.costs import Costs, Duration, costs_of, optional_amount
from jaxrepair.decisions.plans.grouped import calendar_search as search
from jaxrepair.decisions.plans.grouped.calendar_search import Calendar
from jaxrepair.decisions.plans.grouped.group_result import GroupPlan
from jaxrepair.decisions.plans.grouped.part_curves import DrawnPart, PartCurve, point_curve
from jaxrepair.decisions.plans.payoffs import payoff
from jaxrepair.errors import ModelError
from jaxrepair.inference.averaging.candidates import shows_pm
from jaxrepair.inference.evidence import Evidence, evidence_of, parts_of
from jaxrepair.models.modes.events import OTHER
from jaxrepair.models.one_model import ModelLike
from jaxrepair.models.rules.by_action import RENEWAL

ByPart = Values | Mapping[str, Values]
# Each round prices downtime at the last one's cost rate, which converges as Newton's method does.
_ROUNDS_WITH_DURATIONS = 4
_ENDLESS = 1e50
# A few draws with steep wear can make a renewal pay on average, in a part that most likely has
# none. Among many parts, some would always be renewed for that alone.
_LEAST_CHANCE = 0.5
_NEVER = np.array([np.inf])


@float64
def group_plan(
    model: ModelLike,
    *,
    cost_pm: ByPart,
    cost_failure: ByPart,
    cost_setup: Values = 0.0,
    discount: Values = 0.0,
    pm_time: Duration | Mapping[str, Duration] = 0.0,
    repair_time: Duration | Mapping[str, Duration] = 0.0,
    cost_downtime: Values = 0.0,
    covariates: Mapping[str, Values] | None = None,
    level: float = 0.95,
    draws: int | None = None,
    seed: Seed = 0,
) -> GroupPlan:
    """Find one calendar of stops for a machine's parts, with the least long-run cost.

    The machine stops at a fixed period, and each part is renewed at every stop, at every second one
    and so on, or never. For a model it works inside `jit`, `vmap` and `jacfwd`, with derivatives of
    `.period` and `.cost_rate` in the parameters and costs.

    Args:
        model: `Modes` whose parts do not act on each other, or a fit, a posterior or an average of
            such. A fit is planned at its estimates, and the last two for the least expected cost.
        cost_pm, cost_failure: The cost of renewing a part, and the whole cost of its failure. Each
            is one number for all parts, or a dict by part.
        cost_setup: The cost of each planned stop, however many parts are renewed at it.
        discount, pm_time, repair_time, cost_downtime: The discount rate, the durations of stops and
            the price of downtime, as for `optimal_period`. The durations may be dicts by part, and
            those of one stop add up.
        covariates: Their values for the machine to plan for. The default is their averages.
        level: The level of the saving's interval.
        draws: The number of draws of each part's parameters, 384 by default.
        seed: Fixes the random draws, so that a call repeats.

    Returns:
        A `GroupPlan`.

    Example:
        >>> gear = jrp.VirtualAge(jrp.Weibull(300.0, 2.5), jrp.Minimal())
        >>> belt = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.Minimal())
        >>> machine = jrp.Modes({"gear": gear, "belt": belt})
        >>> plan = jrp.group_plan(machine, cost_pm=1.0, cost_failure=10.0, cost_setup=1.0)
        >>> round(plan.period), plan.multiples
        (46, {'gear': 2, 'belt': 1})
    """
    check_level(level)
    if draws is not None:
        check_count("draws", draws, least=2)
    evidence, seed = evidence_of(model, "maintenance plans"), seed_number(seed)
    parts, setup = _independent_parts(evidence), optional_amount("cost_setup", cost_setup)
    setup = 0.0 if setup is None else setup
    given = {"cost_pm": cost_pm, "cost_failure": cost_failure}
    given |= {"pm_time": pm_time, "repair_time": repair_time}
    terms = {name: _by_part(name, values, list(parts)) for name, values in given.items()}
    shared = {"discount": discount, "cost_downtime": cost_downtime}
    costs = [costs_of(**{x: terms[x][mode] for x in terms}, **shared) for mode in parts]
    values, assumed = evidence.covariates(covariates)
    own = [{name: values[name] for name in each.covariate_names} for each in parts.values()]
    drawn: list[DrawnPart] = []
    if evidence.is_uncertain:
        if is_traced(costs, setup, values):
            raise ModelError("Only a model's plan has derivatives. Give fit.model, or plain costs.")
        jobs = zip(parts.values(), costs, own, random_streams(seed, len(parts)), strict=True)
        work = float64(lambda job: DrawnPart(job[0], job[1], setup, job[2], draws, job[3]))
        drawn = list(in_parallel(work, jobs))
    if evidence.fit is None and drawn:
        curves = [each.curve() for each in drawn]
    else:
        each = zip(parts.values(), costs, own, strict=True)
        curves = [point_curve(part, cost, setup, z, seed) for part, cost, z in each]

    # What is pooled is no one part that could be renewed.
    renewable = worthy = [mode != OTHER for mode in parts]
    if evidence.fit is None and drawn:
        chances = (x.chance_to_pay(curve) for x, curve in zip(drawn, curves, strict=True))
        worthy = [may and x >= _LEAST_CHANCE for may, x in zip(renewable, chances, strict=True)]

    def among(multiples: np.ndarray, chosen: list[bool] = worthy) -> list[np.ndarray]:
        return [multiples if each else _NEVER for each in chosen]

    def best(multiples: np.ndarray, chosen: list[bool] = worthy) -> Calendar:
        allowed = among(multiples, chosen)
        return _least_rate(costs, lambda x: search.best_calendar(curves, setup, allowed, x))

    found = best(search.ANY_MULTIPLE)
    asked: dict[str, Any] = {key: terms[key] for key in ("cost_pm", "cost_failure")}
    asked |= {
        "name": evidence.name,
        "cost_setup": setup,
        "level": level,
        "cost_rate": found.cost_rate,
    }
    if is_traced(found):
        multiples = dict(zip(parts, found.multiples, strict=True))
        return GroupPlan(period=found.period, multiples=multiples, **asked)

    planned = {
        mode: int(k) if k < np.inf else None for mode, k in zip(parts, found.multiples, strict=True)
    }
    together, idle = best(search.EVERY_STOP, renewable), search.without_pm(curves)
    apart = _least_rate(costs, lambda x: _separately(curves, setup, among(search.EVERY_STOP), x))
    others = {"separate": apart, "together": together, "run_to_failure": idle}
    savings = {key: float(1 - found.cost_rate / x.cost_rate) for key, x in others.items()}
    paces = [
        np.array([x.by_draw(t) for x, t in zip(drawn, each, strict=False)])
        for each in (found.multiples * found.period, idle.multiples)
    ]
    with_pm, without = paces if drawn else (found.paces, idle.paces)
    if drawn and found.period < math.inf:
        rates = search.priced(costs, setup, found.period, found.multiples, with_pm).cost_rate
        otherwise = search.priced(costs, 0.0, np.inf, idle.multiples, without).cost_rate
        outcome = payoff(rates, otherwise, level, drawn[0].span)._asdict()
        savings["run_to_failure"] = outcome.pop("median")
        asked |= outcome
    warnings = [*evidence.warnings, *assumed, *_doubts(parts, planned, found.period, drawn)]
    discounted = costs[0].discount is not None
    timed = any(each.takes_time for each in costs) and not discounted
    return GroupPlan(
        period=float(found.period) if found.period < math.inf else None,
        multiples=planned,
        unit=None if evidence.data is None else evidence.data.unit,
        separate_rate=float(apart.cost_rate),
        together_period=float(together.period) if together.period < math.inf else None,
        together_rate=float(together.cost_rate),
        run_to_failure_rate=float(idle.cost_rate) if idle.cost_rate < _ENDLESS else math.inf,
        savings=savings if found.period < math.inf else {},
        _savings_by_mode={
            mode: None if planned[mode] is None else _saving(cost, planned[mode] * found.period, *x)
            for mode, cost, *x in zip(parts, costs, with_pm, without, strict=True)
        },
        present_value=float(found.cost_rate / discount) if discounted else None,
        availability=float(1 / (1 + found.down)) if timed else None,
        warnings=tuple(dict.fromkeys(warnings)),
        _actions={
            mode: x.usual_pm() if _chance_new(x) == 1 else RENEWAL for mode, x in parts.items()
        },
        **asked,
    )


def _independent_parts(evidence: Evidence) -> dict[str, Evidence]:
    if not evidence.space.model.modes:
        raise ModelError(
            'A plan by part needs a model with modes. Fit one with modes="own" (--modes own), or '
            "plan the whole system with optimal_period."
        )
    if (parts := parts_of(evidence)) is None:
        raise ModelError(
            "In this model a failure or a stop acts on more than one mode, so the parts cannot be "
            'planned one by one. Use modes="own", or cost a calendar of yours with policy_cost.'
        )
    return parts


def _by_part(name: str, given: Any, parts: list[str]) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        return dict.fromkeys(parts, given)
    stated = {fold(str(part)): value for part, value in given.items()}
    found = {part: stated[fold(part)] for part in parts if fold(part) in stated}
    # The parts that were pooled, and so never renewed, stand for their mode with their mean.
    rest = [part for part in given if fold(str(part)) not in map(fold, parts)]
    if rest and OTHER not in parts:
        raise ModelError(f"{name} names {listing(rest)}, but the parts are {listing(parts, 20)}.")
    if OTHER in parts and OTHER not in found and given:
        found[OTHER] = sum(given[part] for part in rest or given) / len(rest or given)
    if missing := [part for part in parts if part not in found]:
        raise ModelError(f"{name} has no value for {listing(missing)}. Add it, or give one number.")
    return {part: found[part] for part in parts}


def _least_rate(costs: Sequence[Costs], best_at: Callable[[Values], Calendar]) -> Calendar:
    """Time spent standing thins out the cost, which a negative price on downtime expresses."""
    found = best_at(0.0)
    for _ in range(_ROUNDS_WITH_DURATIONS - 1) if any(x.takes_time for x in costs) else ():
        found = best_at(found.cost_rate)
    return found


def _separately(
    curves: list[PartCurve], setup: float, allowed: list[np.ndarray], price: float
) -> Calendar:
    each = [
        search.best_calendar([x], setup, [k], price) for x, k in zip(curves, allowed, strict=True)
    ]
    return each[0]._replace(spent=sum(x.spent for x in each), down=sum(x.down for x in each))


@np.errstate(all="ignore")
def _saving(costs: Costs, period: float, with_pm: Values, without: Values) -> float:
    spent = costs.total(search.stops_per_time(costs, period), with_pm)
    return float(np.median(1 - spent / costs.total(0.0, without)))


def _chance_new(part: Evidence) -> float:
    """That the part's usual PM makes it new, by the model."""
    pm = [part.usual_pm()], [True]
    if part.average is None:
        return float(
            (part.space.general if part.is_uncertain else part.space.structure).renews(*pm)
        )
    return 1 - sum(x.weight for x in part.average.drawn_from if not x.form.general.renews(*pm))


def _doubts(
    parts: dict[str, Evidence],
    planned: dict[str, int | None],
    period: float,
    drawn: list[DrawnPart],
) -> list[str]:
    renewed = {mode: parts[mode] for mode, multiple in planned.items() if multiple}
    doubts = [
        f"{mode}: {x}" for mode, each in zip(parts, drawn, strict=False) for x in each.warnings
    ]
    seen = {
        mode: each for mode, each in renewed.items() if each.data is None or shows_pm(each.data)
    }
    if lesser := [mode for mode, each in seen.items() if _chance_new(each) < 0.5]:
        doubts.append(
            f"The plan makes each part new, whereas the usual PM of {listing(lesser)} may do less. "
            "Its cost should be that of a replacement."
        )
    if drawn and (far := [x for x in renewed if (planned[x] or 0) * period > drawn[0].span]):
        doubts.append(
            f"No system was observed beyond {number(drawn[0].span)}, so the period of "
            f"{listing(far)} is an extrapolation."
        )
    return doubts
