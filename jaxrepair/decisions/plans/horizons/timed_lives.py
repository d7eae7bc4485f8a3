"""A life with PM at set times, under Kijima's rules: its counts on a grid, with no paths."""

from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Float

from jaxrepair._precision import Values, is_traced, namespace
from jaxrepair.decisions.plans.costs import Costs
from jaxrepair.inference.evidence import Evidence
from jaxrepair.models.dynamics.interface import Covariates
from jaxrepair.models.one_model import OneModel
from jaxrepair.models.simulation.courses import Course
from jaxrepair.models.simulation.policies import Periodic
from jaxrepair.models.simulation.policy import Policies
from jaxrepair.theory.counts.grid_means import is_timed, stops_before
from jaxrepair.theory.counts.mean_routes import repairs_in
from jaxrepair.theory.counts.wear import Wear, has_one_age


def periodic_stops(period: Values, horizon: Values, discount: Values) -> Values:
    """Those before the horizon, at their present worth."""
    count, money = stops_before(period, horizon), Costs(0.0, 0.0, discount)
    if discount is None:
        return count
    return money.worth(period) * money.span(count * period) / money.span(period)


class TimedLife(NamedTuple):
    """Evidence with a course that a grid can follow.

    Attributes:
        is_poisson: Whether repairs are minimal, so that any one simulated path is exact.
    """

    evidence: Evidence
    course: Course
    labels: tuple[str, ...]
    is_poisson: bool

    @classmethod
    def of(cls, evidence: Evidence, policy: Policies) -> Self | None:
        space = evidence.space
        course, labels, kinds = OneModel(space.model, evidence.data).course(policy)
        if not (is_timed(course) and has_one_age(space.general, course, labels, kinds)):
            return None
        return cls(
            evidence, course, labels, space.general.is_poisson(*repairs_in(course, labels, kinds))
        )

    def wear(self, values: Float[Values, "draws free"], covariates: Covariates) -> Wear:
        wiring = self.evidence.course(self.course.policies)[1]
        if is_traced(wiring, values):
            return Wear.of(wiring, values, self.course, covariates)
        return Wear.of(wiring.opened(), wiring.numbers(values), self.course, covariates)

    def stops(self, horizon: Values, discount: Values) -> dict[str, Values]:
        """By action, at their present worth."""
        if not self.course.policies:
            return {}
        policy: Any = self.course.policies[0]
        if isinstance(policy, Periodic):
            total = periodic_stops(policy.period, horizon, discount)
        else:
            xp = namespace(policy, horizon, discount)
            times = xp.sort(xp.atleast_1d(policy.times))
            done = (times < horizon) & (xp.diff(times, prepend=0.0) > 0)
            total = xp.sum(done * Costs(0.0, 0.0, discount).worth(times))
        odds = np.diff(self.course.odds[1], prepend=0.0)
        total = total if is_traced(total) else float(total)
        return {self.labels[at]: float(odds[at]) * total for at in np.flatnonzero(odds > 0)}
