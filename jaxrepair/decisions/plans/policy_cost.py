"""The expected cost of any maintenance policy over a horizon, from new."""

import dataclasses
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from jaxrepair._checks import check_count, check_level, check_positive
from jaxrepair._display import Result, jsonable, listing, number, printable, table
from jaxrepair._parallel import in_parallel
from jaxrepair._precision import Values, float64, is_traced
from jaxrepair._random import random_streams
from jaxrepair.data.labels import fold
from jaxrepair.decisions.plans.plan_result import percentiles
from jaxrepair.errors import ModelError
from jaxrepair.inference.evidence import Source, source_of
from jaxrepair.inference.space import Wiring
from jaxrepair.models.dynamics.interface import Covariates
from jaxrepair.models.simulation.stepping import Course, Policies
from jaxrepair.theory.counts.mean_routes import (
    MOST_STEPS,
    Points,
    Totals,
    simulated_mean,
    sobol_points,
)

if TYPE_CHECKING:
    import pandas as pd

PARAMETER_DRAWS, _PATHS_PER_DRAW = 200, 128


@dataclasses.dataclass(frozen=True, eq=False)
class Lifetime:
    """A system from new to the horizon. Every policy and parameter meets the same random draws."""

    source: Source
    horizon: float
    covariates: Covariates
    paths: int
    seed: int

    def totals(self, policy: Policies) -> tuple[float, dict[str, float]]:
        """The expected failures, and the expected planned stops by action."""
        course, wiring, labels = self.source.course(policy)
        points = sobol_points(self.paths, course.uniforms, self.seed)
        found = self._run(wiring, course, self.source.values, points, MOST_STEPS)
        if np.isnan(found.failures[0]):
            raise ModelError(
                f"The system cannot be followed to the horizon: it has over {MOST_STEPS:,} events "
                "by then, or its intensity is undefined. Give a shorter horizon, and check that "
                "the policy's action clears the condition that calls for it."
            )
        planned = np.diff(course.odds[1:], axis=1, prepend=0.0).sum(axis=0) > 0
        stops = {labels[index]: float(found.stops[index]) for index in np.flatnonzero(planned)}
        return float(found.failures[0]), stops

    def drawn(
        self, policy: Policies, values: Float[np.ndarray, "draws free"]
    ) -> tuple[Float[np.ndarray, " draws"], dict[str, Float[np.ndarray, " draws"]]]:
        """`totals` for each draw, from few paths, whose error at the source's values is taken out.

        A draw under which events run away has infinitely many failures.
        """
        failures, stops = self.totals(policy)
        course, wiring, labels = self.source.course(policy)
        points = sobol_points(_PATHS_PER_DRAW, course.uniforms, self.seed)
        most = int(200 + 30 * (failures + sum(stops.values())))
        wiring, course, points = jax.device_put((wiring, course, points))
        work = float64(lambda each: self._run(wiring, course, each, points, most))
        centre, found = work(self.source.values), list(in_parallel(work, values))
        counts = np.array([each.failures[0] for each in found])
        counts *= failures / centre.failures[0] if centre.failures[0] > 0 else 1.0
        return np.where(np.isnan(counts), np.inf, counts), {
            label: np.array([each.stops[labels.index(label)] for each in found])
            + (total - centre.stops[labels.index(label)])
            for label, total in stops.items()
        }

    def _run(
        self, wiring: Wiring, course: Course, values: Values, points: Points, most: int
    ) -> Totals:
        # A stop that rounding puts just before the horizon would be wasted.
        end = np.array([self.horizon * (1 - 1e-12)])
        arguments = (values, course, self.covariates, end, points, np.asarray(most))
        return jax.device_get(_totals(wiring, *arguments))


@eqx.filter_jit
def _totals(wiring: Wiring, values: Array, *arguments: Any) -> Totals:
    return simulated_mean(wiring.dynamics(values), *arguments)


def lifetime_of(
    source: Source, horizon: float, covariates: Mapping[str, Values] | None, paths: int, seed: int
) -> tuple[Lifetime, tuple[str, ...]]:
    """A lifetime, with warnings about what it assumes."""
    values, warnings = source.covariates(covariates)
    if is_traced(source.values, values, horizon):
        raise ModelError(
            "Costs over a horizon jump as failures cross planned stops, so they cannot be used "
            "inside jit, vmap or grad. Call this on plain values, and take differences."
        )
    check_positive("horizon", horizon)
    random_streams(seed, 0)  # Checks the seed.
    if source.data is not None and horizon > (oldest := source.data.end.max()):
        warnings += (f"The horizon is beyond {number(oldest)}, the longest history observed.",)
    return Lifetime(source, float(horizon), values, paths, seed), warnings


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class PolicyCost(Result):
    """What one system is expected to cost from new to the horizon.

    Attributes:
        cost: At the estimates, or at a posterior's medians.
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

    @property
    def cost_rate(self) -> float:
        return self.cost / self.horizon

    def _rows(self) -> dict[str, float]:
        stops = {f"stops ({label})": count for label, count in self.stops.items()}
        return {"failures": self.failures, **stops, "cost": self.cost, "cost rate": self.cost_rate}

    def summary(self) -> str:
        lines = [
            f"One system under {printable(self.name)}, from new to {number(self.horizon, 6)}",
            table(["", "expected"], self._rows().items()),
        ]
        if self.lower is not None:
            ends = f"{number(self.lower)} to {number(self.upper)}"
            lines.append(f"{100 * self.level:g}% interval of the expected cost: {ends}")
        return "\n".join(lines)

    def to_dict(self) -> dict[str, Any]:
        keys = ["horizon", "cost", "lower", "upper", "cost_rate", "failures", "stops", "level"]
        return jsonable({"model": self.name} | {k: getattr(self, k) for k in [*keys, "warnings"]})

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self._rows().items(), columns=["quantity", "expected"])


@float64
def policy_cost(
    model: Any,
    policy: Policies,
    *,
    horizon: float,
    cost_pm: float | Mapping[str, float],
    cost_failure: float,
    covariates: Mapping[str, float] | None = None,
    plug_in: bool = False,
    level: float = 0.95,
    draws: int = 8192,
    seed: int = 0,
) -> PolicyCost:
    """The expected failures, planned stops and cost of one system from new to `horizon`.

    Args:
        model: A model, a fit or a posterior.
        policy: A policy, a list of them, or None for running to failure.
        cost_pm: The cost of a planned stop, or a dict of costs by action.
        plug_in: Skip the interval, which takes most of the time.
        draws: The number of simulated paths.
    """
    source = source_of(model, "costs")
    check_level(level)
    check_count("draws", draws)
    given = dict(cost_pm) if isinstance(cost_pm, Mapping) else {"": cost_pm}
    if is_traced(policy, given, cost_failure):
        raise ModelError("policy_cost cannot run inside jit, vmap or grad. Give plain values.")
    if not all(0 <= cost < math.inf for cost in (*given.values(), cost_failure)):
        raise ModelError(f"The costs are {cost_pm} and {cost_failure}. Give none below zero.")
    lifetime, warnings = lifetime_of(source, horizon, covariates, draws, seed)
    failures, stops = lifetime.totals(policy)
    prices = {fold(label): cost for label, cost in given.items()}
    if missing := [label for label in stops if not {fold(label), ""} & set(prices)]:
        raise ModelError(f"cost_pm has no cost for the action {listing(missing)}. Add one.")

    def total(failures: Values, stops: dict[str, Values]) -> Values:
        planned = sum(n * prices.get(fold(label), prices.get("")) for label, n in stops.items())
        return planned + (cost_failure * failures if cost_failure else np.zeros_like(failures))

    costs = None
    if source.is_uncertain and not plug_in:
        values, cautions = source.draws(PARAMETER_DRAWS, random_streams(seed, 2)[1])
        costs, warnings = total(*lifetime.drawn(policy, values)), warnings + cautions
    lower, upper = (None, None) if costs is None else percentiles(costs, level)
    return PolicyCost(
        source.space.name,
        float(horizon),
        float(total(failures, stops)),
        lower,
        upper,
        failures,
        stops,
        level,
        costs,
        source.warnings + warnings,
    )
