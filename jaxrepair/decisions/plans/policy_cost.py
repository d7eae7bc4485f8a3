"""The expected cost of any maintenance policy over a horizon, from new."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxrepair._checks import check_count, check_level
from jaxrepair._display import Result, Table, listing, number, printable
from jaxrepair._precision import Values, float64, is_traced
from jaxrepair._random import Seed, random_streams, seed_number
from jaxrepair.data.labels import fold
from jaxrepair.decisions.plans.lifetimes import PARAMETER_DRAWS, lifetime_of, paths_for
from jaxrepair.decisions.plans.plan_assembly import percentiles
from jaxrepair.errors import ModelError
from jaxrepair.inference.evidence import evidence_of
from jaxrepair.models.one_model import ModelLike
from jaxrepair.models.simulation.stepping import Policies

# In steps of one path, of which a core takes some four million a second.
_WORK_ON_DRAWS = 3e7


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class PolicyCost(Result):
    """What one system is expected to cost from new to the horizon.

    Attributes:
        cost: At the estimates, or at a posterior's medians. For an average, the mean of all draws.
        lower, upper: Of the expected cost, for uncertain parameters; None for a model.
        stops: The expected number of planned stops, by action.
        cost_draws: The expected cost under each draw of the parameters. With one seed, two
            policies meet the same draws, so the difference of theirs is that of the saving.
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
    _keys = ("horizon", "cost", "lower", "upper", "cost_rate", "failures", "stops", "level")

    @property
    def cost_rate(self) -> float:
        return self.cost / self.horizon

    def _tabulate(self) -> Table:
        stops = {f"stops ({label})": count for label, count in self.stops.items()}
        rows = {"failures": self.failures, **stops, "cost": self.cost, "cost rate": self.cost_rate}
        ends = f"{number(self.lower)} to {number(self.upper)}"
        interval = f"{100 * self.level:g}% interval of the expected cost: {ends}"
        return Table.of_rows(
            ["quantity", "expected"],
            rows.items(),
            title=f"One system under {printable(self.name)}, from new to {number(self.horizon, 6)}",
            note="" if self.lower is None else interval,
            headings={"quantity": ""},
        )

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
    covariates: Mapping[str, float] | None = None,
    plug_in: bool = False,
    level: float = 0.95,
    draws: int = 8192,
    seed: Seed = 0,
) -> PolicyCost:
    """The expected failures, planned stops and cost of one system from new to `horizon`.

    Args:
        model: A model, a fit, a posterior or an average.
        policy: A policy, a list of them, or None for running to failure.
        cost_pm: The cost of a planned stop, or a dict of costs by action.
        plug_in: Skip the interval, which takes most of the time.
        draws: The number of simulated paths.
    """
    evidence, seed = evidence_of(model, "costs"), seed_number(seed)
    check_level(level)
    check_count("draws", draws)
    given = dict(cost_pm) if isinstance(cost_pm, Mapping) else {"": cost_pm}
    if is_traced(policy, given, cost_failure):
        raise ModelError("policy_cost cannot run inside jit, vmap or grad. Give plain values.")
    if not all(0 <= cost < math.inf for cost in (*given.values(), cost_failure)):
        raise ModelError(f"The costs are {cost_pm} and {cost_failure}. Give none below zero.")
    lifetime = lifetime_of(evidence, horizon, covariates, draws, seed)
    failures, stops, steps = centre = lifetime.totals(policy)
    prices = {fold(label): cost for label, cost in given.items()}
    if missing := [label for label in stops if not {fold(label), ""} & set(prices)]:
        raise ModelError(f"cost_pm has no cost for the action {listing(missing)}. Add one.")

    def total(failures: Values, stops: dict[str, Values]) -> Values:
        planned = sum(n * prices.get(fold(label), prices.get("")) for label, n in stops.items())
        return planned + (cost_failure * failures if cost_failure else np.zeros_like(failures))

    costs, cautions = None, evidence.point_caveats
    if evidence.is_uncertain and not plug_in:
        drawn = evidence.draws(PARAMETER_DRAWS, random_streams(seed, 2)[1])
        paths, cautions = paths_for(_WORK_ON_DRAWS, drawn.size * steps), drawn.warnings
        if evidence.average is None:
            each = lifetime.drawn(policy, centre, drawn.parts[0][1], paths)
        else:
            each = lifetime.each(policy, drawn, paths, centre.runaway)
            failures = float(np.mean(each.failures))
            stops = {label: float(np.mean(count)) for label, count in each.stops.items()}
        costs = total(each.failures, each.stops)
    lower, upper = (None, None) if costs is None else percentiles(costs, level)
    return PolicyCost(
        evidence.name,
        float(horizon),
        float(total(failures, stops)),
        lower,
        upper,
        failures,
        stops,
        level,
        costs,
        evidence.warnings + lifetime.warnings + cautions,
    )
