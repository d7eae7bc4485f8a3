"""The expected failures and planned stops of one system, from new to a horizon."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float

from jaxrepair._checks import check_positive
from jaxrepair._compiling import compiled
from jaxrepair._display import number
from jaxrepair._parallel import in_parallel
from jaxrepair._precision import Values, float64, is_traced
from jaxrepair.errors import ModelError
from jaxrepair.inference.evidence import Evidence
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

PARAMETER_DRAWS, _PATHS_PER_DRAW = 200, 128


@dataclasses.dataclass(frozen=True, eq=False)
class Lifetime:
    """A system from new to the horizon. Every policy and parameter meets the same random draws."""

    evidence: Evidence
    horizon: float
    covariates: Covariates
    paths: int
    seed: int
    warnings: tuple[str, ...]

    def totals(self, policy: Policies) -> tuple[float, dict[str, float]]:
        """The expected failures, and the expected planned stops by action."""
        course, wiring, labels = self.evidence.course(policy)
        points = sobol_points(self.paths, course.uniforms, self.seed)
        found = self._run(wiring, course, self.evidence.values, points, MOST_STEPS)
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
        """`totals` for each draw, from few paths, whose error at the estimates is taken out.

        A draw under which events run away has infinitely many failures.
        """
        failures, stops = self.totals(policy)
        course, wiring, labels = self.evidence.course(policy)
        points = sobol_points(_PATHS_PER_DRAW, course.uniforms, self.seed)
        most = int(200 + 30 * (failures + sum(stops.values())))
        wiring, course, points = jax.device_put((wiring, course, points))
        work = float64(lambda each: self._run(wiring, course, each, points, most))
        centre, found = work(self.evidence.values), list(in_parallel(work, values))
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


@compiled
def _totals(wiring: Wiring, values: Array, *arguments: Any) -> Totals:
    return simulated_mean(wiring.dynamics(values), *arguments)


def lifetime_of(
    evidence: Evidence,
    horizon: float,
    covariates: Mapping[str, Values] | None,
    paths: int,
    seed: int,
) -> Lifetime:
    values, warnings = evidence.covariates(covariates)
    if is_traced(evidence.values, values, horizon):
        raise ModelError(
            "Costs over a horizon jump as failures cross planned stops, so they cannot be used "
            "inside jit, vmap or grad. Call this on plain values, and take differences."
        )
    check_positive("horizon", horizon)
    if evidence.data is not None and horizon > (oldest := evidence.data.end.max()):
        warnings += (f"The horizon is beyond {number(oldest)}, the longest history observed.",)
    return Lifetime(evidence, float(horizon), values, paths, seed, warnings)
