"""The expected failures between PMs at set times, as a smooth function of the intervals."""

import contextlib
import dataclasses
import math
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrepair._compiling import compiled
from jaxrepair._precision import Values, namespace
from jaxrepair.decisions.plans.costs import Costs
from jaxrepair.errors import ModelError
from jaxrepair.models.dynamics.frailty import at_mean_frailty
from jaxrepair.models.dynamics.interface import Covariates, Dynamics, choose
from jaxrepair.models.one_model import OneModel
from jaxrepair.models.processes import bind
from jaxrepair.models.simulation.courses import Course
from jaxrepair.models.simulation.policies import AtTimes, Periodic
from jaxrepair.models.simulation.policy import as_odds
from jaxrepair.theory.counts.grid_means import listed_mean, periodic_mean, settled_mean
from jaxrepair.theory.counts.mean_counts import mean_function
from jaxrepair.theory.counts.mean_routes import QUICK_TO_COMPILE, Outlook, unit_quadrature
from jaxrepair.theory.counts.refining import FINE, Resolution
from jaxrepair.theory.counts.wear import Wear, has_one_age

Lengths = Float[Values, " intervals"]

MOST_INTERVALS = 256
_SIZES = (16, 64, MOST_INTERVALS)
# Failures that change a later exposure by less than this share are taken to leave no trace.
_NO_TRACE = 1e-10


def padded(lengths: Lengths) -> Lengths:
    """With intervals of no length, to one of a few sizes."""
    size = next(size for size in _SIZES if size >= lengths.size)
    return np.pad(lengths, (0, size - lengths.size))


class System(NamedTuple):
    """One system from new, with the course of a policy that does one kind of PM."""

    dynamics: Dynamics
    course: Course
    covariates: Covariates

    def failures(self, lengths: Lengths, discount: Values, resolution: Resolution | None) -> Values:
        """Traceable: on a grid, or with no `resolution` for failures that leave no trace."""
        if resolution is None:
            found = _exposures(self, lengths, discount)
            return namespace(found).sum(namespace(found).asarray(found))
        ends = namespace(lengths).cumsum(lengths)
        return listed_mean(Wear.of_one(*self), ends[:-1], ends[-1:], resolution, discount)[0, 0]


@compiled(cpu_options=QUICK_TO_COMPILE)
def _exposures(
    system: System, lengths: Lengths, discount: Values, failing: int = 0
) -> Float[Array, " intervals"]:
    """The discounted exposure of each interval, with `failing` failures and then a PM in each."""
    dynamics, (_, course, covariates) = at_mean_frailty(system.dynamics), system
    repair, pm = jnp.argmax(course.odds > 0, axis=1)
    nodes, weights = unit_quadrature(24, 2)

    def within(state: Any, length: Array) -> Array:
        whole = dynamics.exposure(state, length, covariates)
        if discount is None:
            return whole
        early = jnp.exp(-discount * length * nodes) * dynamics.exposure(
            state, length * nodes, covariates
        )
        return jnp.exp(-discount * length) * whole + discount * length * (weights @ early)

    def interval(state: Any, length: Array) -> tuple[Any, Array]:
        piece = jnp.where(length > 0, length, lengths[0]) / (failing + 1)
        found, now = jnp.zeros(()), state
        for failed in [1.0] * failing + [0.0]:
            found += within(now, piece)
            now = dynamics.advance(now, piece, jnp.asarray(failed), covariates)
            now = dynamics.act(now, repair if failed else pm, covariates)
        return choose(length > 0, now, state), jnp.where(length > 0, found, 0.0)

    found = jax.lax.scan(interval, dynamics.init(), lengths)[1]
    return found if discount is None else found * jnp.exp(-discount * (lengths.cumsum() - lengths))


class Stops(NamedTuple):
    """A model under one kind of PM, on the host.

    Attributes:
        traceless: Whether failures change nothing, so that their mean is one exposure.
        wear: The model as a grid needs it; None if no grid applies.
        life: The time in which a new system gathers an exposure of one.
    """

    one: OneModel
    action: str
    seed: int
    system: System
    traceless: bool
    wear: Wear | None
    life: float

    @classmethod
    def of(cls, one: OneModel, action: str, covariates: Covariates, seed: int) -> Self:
        course, labels, kinds = one.course(Periodic(1.0, action=as_odds(action)))
        system, structure = (
            System(bind(one.model, labels, kinds), course, covariates),
            one.model.structure(),
        )
        lives = Outlook.of(*system).wait(np.array([1.0, 1e-2, 1e-6]))
        life = float(lives[np.argmax(np.isfinite(lives))])
        first, *others = np.flatnonzero(np.diff(course.odds[0], prepend=0.0))
        may_be = structure.has_own_parts or structure.is_poisson([labels[first]], [kinds[first]])
        # Even a minimal repair limits how far back a later PM reaches, so this is tried out.
        if traceless := may_be and not others and not one.model.modes:
            trial = life * np.geomspace(1, 0.25, _SIZES[0])
            quiet, failing = (np.asarray(_exposures(system, trial, None, n)) for n in (0, 2))
            known = np.isfinite(quiet)
            traceless = np.allclose(failing[known], quiet[known], rtol=_NO_TRACE, atol=0)
        on_a_grid = has_one_age(structure, course, labels, kinds)
        wear = Wear.of_one(*system) if on_a_grid else None
        return cls(one, action, seed, system, traceless, wear, life)

    @np.errstate(all="ignore")
    def failures(
        self, lengths: Lengths, discount: Values, resolution: Resolution | None = None
    ) -> float:
        """Within these intervals, which PMs separate. Infinite if they cannot be followed.

        A `resolution` is for equal intervals, and gives that grid's answer unchecked.
        """
        if self.traceless and lengths.size <= MOST_INTERVALS:
            found = self.system.failures(padded(lengths), discount, None)
        elif resolution is not None and self.wear is not None:
            end = lengths.sum(keepdims=True)
            found = periodic_mean(self.wear, lengths[0], end, resolution, discount)[0, 0]
        else:
            found = self._checked(lengths, discount)
        return float(found) if found >= 0 else math.inf

    def traced_failures(
        self, one: OneModel, covariates: Covariates, lengths: Lengths, discount: Values
    ) -> Values:
        """`failures`, for a model of the same structure whose parameters may be traced."""
        course, labels, kinds = one.course(self.system.course.policies)
        structure, first = one.model.structure(), int(np.argmax(course.odds[0] > 0))
        # A q of 1 that is free to move leaves a trace as soon as it does.
        stays = not structure.has_age or structure.is_poisson([labels[first]], [kinds[first]])
        if not (self.traceless and stays) or lengths.size > MOST_INTERVALS:
            return self._mean(one, covariates, lengths, discount)
        system = System(bind(one.model, labels, kinds), course, covariates)
        return system.failures(padded(lengths), discount, None)

    def _checked(self, lengths: Lengths, discount: Values) -> float:
        found = math.nan
        if self.wear is not None:
            course = dataclasses.replace(self.system.course, policies=(self._policy(lengths),))
            found = settled_mean(self.wear, course, lengths.sum(keepdims=True), FINE, discount)[
                0, 0
            ]
        # So many stops would take minutes to simulate.
        if math.isnan(found) and lengths.size <= MOST_INTERVALS:
            with contextlib.suppress(ModelError):
                return self._mean(self.one, self.system.covariates, lengths, discount)
        return found

    def _policy(self, lengths: Lengths) -> Periodic | AtTimes:
        if np.all(lengths == lengths[0]):
            return Periodic(lengths[0], action=as_odds(self.action))
        return AtTimes(np.cumsum(lengths)[:-1], action=as_odds(self.action))

    def _mean(
        self, one: OneModel, covariates: Covariates, lengths: Lengths, discount: Values
    ) -> Values:
        policy, rate = self._policy(lengths), 0.0 if discount is None else discount
        return mean_function(
            one, lengths.sum(), policy=policy, covariates=covariates, discount=rate, seed=self.seed
        )

    def availability(self, costs: Costs, lengths: Lengths, *, renewed: bool) -> float | None:
        if not costs.takes_time:
            return None
        stops, failures = lengths.size - 1 + renewed, self.failures(lengths, None)
        return float(costs.availability(stops, failures, lengths.sum()))


def rate_of(costs: Costs, renewal: Values | None, lengths: Lengths, failures: Values) -> Values:
    """The last interval of any length ends in a renewal at that cost, or else at the horizon."""
    xp = namespace(costs, lengths)
    ends = xp.cumsum(lengths)
    pms = xp.sum(costs.worth(ends[:-1]) * (lengths[1:] > 0))
    if renewal is None:
        return costs.over(ends[-1], pms, failures)
    last = costs.worth(ends[-1])
    time = costs.span(ends[-1]) + costs.downtime(pms + last, failures)
    return (costs.total(pms, failures) + renewal * last) / time
