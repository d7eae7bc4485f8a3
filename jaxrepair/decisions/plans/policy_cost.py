"""The expected cost of any maintenance policy over a horizon, from new."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxrepair._checks import check_count, check_level
from jaxrepair._display import Result, Table, number, printable
from jaxrepair._precision import Values, float64, is_traced
from jaxrepair._random import Seed, random_streams, seed_number
from jaxrepair.data.labels import fold
from jaxrepair.decisions.plans.costs import Costs, Duration, terms_of
from jaxrepair.decisions.plans.horizons.lifetimes import (
    PARAMETER_DRAWS,
    Expected,
    Lifetime,
    lifetime_of,
    paths_for,
)
from jaxrepair.decisions.plans.plan_assembly import percentiles
from jaxrepair.errors import ModelError
from jaxrepair.inference.evidence import evidence_of
from jaxrepair.models.one_model import ModelLike
from jaxrepair.models.rules.by_action import RENEWAL, RENEWAL_AT_FAILURE
from jaxrepair.models.simulation.policy import Policies

# In steps of one path, of which a core takes some four million a second.
_WORK_ON_DRAWS = 3e7


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class PolicyCost(Result):
    """What one system is expected to cost from new to a horizon. `policy_cost` makes one.

    Attributes:
        cost: The expected cost at the estimates, or at a posterior's medians. For an average it is
            the mean over all draws. With a discount it is the present value.
        lower, upper: The interval of the expected cost, for uncertain parameters; otherwise None.
        level: The level of that interval.
        failures: The expected number of failures, which is not discounted.
        stops: The expected number of planned stops, by action.
        availability: The share of the time that the system runs, if stops take time.
        cost_draws: The expected cost under each draw of the parameters. With one seed two policies
            meet the same draws, so subtracting theirs gives draws of the saving.
        horizon, discount: The terms that were given.
        name: The name of the model.
        warnings: What to know before relying on the result, as sentences.
    """

    name: str
    horizon: float
    cost: float
    lower: float | None
    upper: float | None
    failures: float
    stops: dict[str, float]
    level: float
    cost_draws: Float[np.ndarray, " draws"] | None
    warnings: tuple[str, ...]
    discount: float = 0.0
    availability: float | None = None
    _keys = (
        *("horizon", "cost", "lower", "upper", "cost_rate", "failures", "stops", "level"),
        *("discount", "availability"),
    )

    @property
    def cost_rate(self) -> float:
        """The constant cost per unit of operating time that has the same present value."""
        return self.cost / terms_of(0.0, 0.0, self.discount).span(self.horizon)

    def _tabulate(self) -> Table:
        stops = {f"stops ({label})": count for label, count in self.stops.items()}
        cost = {"present value" if self.discount else "cost": self.cost}
        rows = {"failures": self.failures, **stops, **cost, "cost rate": self.cost_rate}
        rows |= {} if self.availability is None else {"availability": self.availability}
        ends = f"{number(self.lower)} to {number(self.upper)}"
        interval = f"{100 * self.level:g}% interval of the expected cost: {ends}"
        return Table.of_rows(
            ["quantity", "expected"],
            rows.items(),
            title=f"One system under {printable(self.name)}, from new to {number(self.horizon, 6)}",
            note="" if self.lower is None else interval,
            headings={"quantity": ""},
        )

    def summary(self) -> str:
        return f"PolicyCost(cost={self.cost})" if is_traced(self.cost) else super().summary()

    def to_dict(self) -> dict[str, Any]:
        return self._document(model=self.name)


@float64
def policy_cost(
    model: ModelLike,
    policy: Policies,
    *,
    horizon: float,
    cost_pm: float | Mapping[str, float],
    cost_failure: float,
    cost_renewal: float | None = None,
    cost_renewal_at_failure: float | None = None,
    discount: float = 0.0,
    pm_time: Duration = 0.0,
    repair_time: Duration = 0.0,
    cost_downtime: float = 0.0,
    covariates: Mapping[str, float] | None = None,
    plug_in: bool = False,
    level: float = 0.95,
    draws: int = 8192,
    seed: Seed = 0,
) -> PolicyCost:
    """Find what a maintenance policy is expected to cost one system, from new to a horizon.

    Under Kijima's rules and one `Periodic` or `AtTimes` it works inside `jit`, `vmap` and `grad`,
    with derivatives in the parameters, the costs and the times of PM, but with no interval.

    Args:
        model: A model, a fit, a posterior or an average.
        policy: A policy, a list of them, or None for running to failure.
        horizon: The operating time from new over which to count.
        cost_pm: The cost of a planned stop, or a dict of costs by action.
        cost_failure: The whole cost of one failure.
        cost_renewal, cost_renewal_at_failure: The costs of renewals, for a policy from
            `optimal_policy` or `optimal_schedule` that makes them.
        discount, pm_time, repair_time, cost_downtime: The discount rate, the durations of stops and
            the price of downtime, as for `optimal_period`.
        covariates: Their values for the system. The default is their averages.
        plug_in: Take the estimates for the truth. That leaves out the interval, which takes most of
            the time.
        level: The level of the interval.
        draws: The number of simulated paths, where the model needs any.
        seed: Fixes the random draws, so that a call repeats.

    Returns:
        A `PolicyCost`.

    Example:
        >>> model = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.Minimal())
        >>> policy = jrp.policies.Periodic(40.0)
        >>> found = jrp.policy_cost(model, policy, horizon=190.0, cost_pm=1.0, cost_failure=10.0)
        >>> print(f"{found.failures:.2f} {found.cost:.1f}")
        0.45 8.5
    """
    evidence, seed = evidence_of(model, "costs"), seed_number(seed)
    check_level(level)
    check_count("draws", draws)
    terms = terms_of(0.0, cost_failure, discount, pm_time, repair_time, cost_downtime)
    given = dict(cost_pm) if isinstance(cost_pm, Mapping) else {"": cost_pm}
    renewals = {RENEWAL: cost_renewal, RENEWAL_AT_FAILURE: cost_renewal_at_failure}
    given |= {label: cost for label, cost in renewals.items() if cost is not None}
    for cost in (*given.values(), cost_failure):
        if not (is_traced(cost) or 0 <= cost < math.inf):
            raise ModelError(f"One of the costs is {cost}. Give none below zero.")
    lifetime = lifetime_of(evidence, horizon, covariates, draws, seed, terms.discount)
    traced = lifetime.is_traced or is_traced(policy, given, terms)
    if traced and evidence.average is not None and not plug_in:
        raise ModelError("The cost under an average has no derivatives. Give plug_in=True.")
    found = _expected(lifetime, policy, plug_in or traced)
    prices = _prices(given, list(found.stops), terms, by_part=bool(evidence.space.model.modes))

    def total(each: Expected | _Found) -> Values:
        planned = sum(count * prices[label] for label, count in each.stops.items())
        # Failures that cost nothing may be endless.
        free = not is_traced(terms.failure) and terms.failure == 0
        return planned + (
            np.zeros(np.shape(each.failures)) if free else terms.failure * each.failures
        )

    costs = None if found.draws is None else total(found.draws)
    lower, upper = (None, None) if costs is None else percentiles(costs, level)
    plain, availability = found, None
    if terms.discount is not None:
        plain = _expected(lifetime.plain, policy, plug_in or evidence.average is None)
    if terms.takes_time:
        stops = sum(count for label, count in plain.stops.items() if label != RENEWAL_AT_FAILURE)
        availability = terms.availability(stops, plain.failures, lifetime.horizon)
    return PolicyCost(
        evidence.name,
        lifetime.horizon,
        total(found) if traced else float(total(found)),
        lower,
        upper,
        plain.failures,
        plain.stops,
        level,
        costs,
        evidence.warnings + lifetime.warnings + found.warnings,
        discount,
        availability,
    )


class _Found(NamedTuple):
    failures: Values
    stops: dict[str, Values]
    draws: Expected | None
    warnings: tuple[str, ...]


def _expected(lifetime: Lifetime, policy: Policies, plug_in: bool) -> _Found:
    evidence, centre = lifetime.evidence, lifetime.totals(policy)
    if plug_in or not evidence.is_uncertain:
        return _Found(centre.failures, centre.stops, None, evidence.point_caveats)
    drawn = evidence.draws(PARAMETER_DRAWS, random_streams(lifetime.seed, 2)[1])
    paths = paths_for(_WORK_ON_DRAWS, drawn.size * centre.steps)
    if evidence.average is None and evidence.by_mode is None:
        each = lifetime.drawn(policy, centre, drawn.parts[0][1], paths)
        return _Found(centre.failures, centre.stops, each, drawn.warnings)
    each = lifetime.each(policy, drawn, paths, centre.runaway)
    stops = {label: float(np.mean(count)) for label, count in each.stops.items()}
    return _Found(float(np.mean(each.failures)), stops, each, drawn.warnings)


def _prices(
    given: dict[str, Values], labels: list[str], terms: Costs, *, by_part: bool
) -> dict[str, Values]:
    """What each action adds to the cost, with its downtime."""
    stated, prices = {fold(label): cost for label, cost in given.items()}, {}
    # One number for all would take a renewal for as cheap as the PM beside it.
    apart = {RENEWAL_AT_FAILURE: "cost_renewal_at_failure"}
    apart |= {RENEWAL: "cost_renewal"} if len(labels) > 1 and not by_part else {}
    for label in labels:
        if label in apart and label not in stated:
            raise ModelError(f"The policy has the action {label!r}. Give {apart[label]}= too.")
        if (cost := stated.get(fold(label), stated.get(""))) is None:
            raise ModelError(f"cost_pm has no cost for the action {printable(label)}. Add one.")
        at_failure = label == RENEWAL_AT_FAILURE
        prices[label] = (
            cost - terms.cost_failure if at_failure else terms.with_downtime(cost, terms.pm_time)
        )
    return prices
