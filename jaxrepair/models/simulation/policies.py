"""Policies, which say when planned maintenance is done.

Calls such as `simulate`, `forecast` and `policy_cost` take one as `policy=`. They also take a list,
in which the earliest stop wins.
"""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxrepair._precision import Values
from jaxrepair.errors import ModelError
from jaxrepair.models.baselines import Exponential
from jaxrepair.models.baselines.baseline import Baseline
from jaxrepair.models.dynamics.ageing import Ageing
from jaxrepair.models.dynamics.competing import Competing
from jaxrepair.models.dynamics.recursion import AgeState
from jaxrepair.models.dynamics.wrappers import layer
from jaxrepair.models.numerics import positive_or_one
from jaxrepair.models.parameters import Constraint, parameter
from jaxrepair.models.simulation.policy import Policy, Situation

__all__ = [
    "AfterLastEvent",
    "AfterLastStop",
    "AtAge",
    "AtFailureProbability",
    "AtIntensity",
    "AtTimes",
    "Periodic",
    "Policy",
    "RandomCensoring",
]

_Scalar = Float[Array, ""]
_DURATION = Constraint.positive(time_power=1)
# A stop at k·period, divided by the period, may round to either side of k.
_ROUNDING = 1e-13
# Where a rise of the intensity is looked for, in mean gaps at the threshold.
_LOOKOUTS = np.append(0.0, 2.0 ** np.arange(-12, 36, 0.5))


class Periodic(Policy):
    """Stop at every multiple of a period on the system's own clock, whatever happens between.

    Args:
        period: The time between stops.
        action, mode: As in `Policy`.

    Example:
        >>> model = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.KijimaII(0.5))
        >>> data = jrp.simulate(model, until=200.0, policy=jrp.policies.Periodic(60.0))
        >>> print(data.time[~data.failed])  # Three stops, and the end of the record.
        [ 60. 120. 180. 200.]
    """

    period: Float[Values, ""] = parameter(_DURATION)

    def next_stop(self, situation: Situation) -> _Scalar:
        not_past = jnp.ceil(situation.clock / self.period * (1 - _ROUNDING))
        not_done = jnp.floor(situation.last_stop / self.period * (1 + _ROUNDING)) + 1
        return jnp.maximum(not_past, not_done) * self.period


class AfterLastStop(Policy):
    """Stop when a period has passed since the last planned stop of any policy.

    Failures do not move the stop, and one that is overdue is made at once.

    Args:
        period: The time to wait.
        action, mode: As in `Policy`.

    Example:
        >>> model = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.KijimaII(0.5))
        >>> data = jrp.simulate(model, until=200.0, policy=jrp.policies.AfterLastStop(60.0))
        >>> print(data.time[~data.failed])  # Three stops, and the end of the record.
        [ 60. 120. 180. 200.]
    """

    period: Float[Values, ""] = parameter(_DURATION)

    def next_stop(self, situation: Situation) -> _Scalar:
        return situation.last_stop + self.period


class AfterLastEvent(Policy):
    """Stop when a period has passed with neither a failure nor a planned stop.

    A stop that is overdue is made at once. Under perfect repair this is age replacement.

    Args:
        period: The time to wait.
        action, mode: As in `Policy`.

    Example:
        >>> model = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.KijimaII(0.5))
        >>> data = jrp.simulate(model, events=20, policy=jrp.policies.AfterLastEvent(60.0))
        >>> print(data.gap.max().round(1))
        60.0
    """

    period: Float[Values, ""] = parameter(_DURATION)

    def next_stop(self, situation: Situation) -> _Scalar:
        return situation.clock + self.period - situation.state.elapsed


class AtTimes(Policy):
    """Stop at given times on the system's own clock.

    Args:
        times: The times, which are the same for all systems.
        action, mode: As in `Policy`.

    Example:
        >>> model = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.KijimaII(0.5))
        >>> data = jrp.simulate(model, until=200.0, policy=jrp.policies.AtTimes([90.0, 170.0]))
        >>> print(data.time[~data.failed])  # Two stops, and the end of the record.
        [ 90. 170. 200.]
    """

    times: Float[Values, " stops"] = parameter(_DURATION)

    def __check_init__(self) -> None:
        if np.ndim(self.times) > 1:
            raise ModelError("The times of a policy must be a flat list, the same for all systems.")

    def next_stop(self, situation: Situation) -> _Scalar:
        ahead = (self.times >= situation.clock) & (self.times > situation.last_stop)
        return jnp.min(jnp.where(ahead, self.times, jnp.inf), initial=jnp.inf)


class AtAge(Policy):
    """Stop when the virtual age reaches a value, or at once if it is already higher.

    Args:
        age: The virtual age at which to stop.
        action, mode: As in `Policy`.

    Example:
        >>> model = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.KijimaII(0.5))
        >>> data = jrp.simulate(model, events=20, policy=jrp.policies.AtAge(60.0))
        >>> print(model.virtual_age(data, data.time).max().round(1))
        60.0
    """

    age: Float[Values, ""] = parameter(_DURATION)

    def next_stop(self, situation: Situation) -> _Scalar:
        state = age_state(self, situation)
        return situation.clock + (self.age - state.virtual_age) / state.pace


def age_state(policy: Policy, situation: Situation) -> AgeState:
    if isinstance(situation.dynamics, Competing):
        raise ModelError(
            f"{type(policy).__name__} needs one virtual age, and each mode has its own. Say whose "
            "with mode=, or on the command line after a slash, as in age:80/belt."
        )
    if layer(situation.dynamics, Ageing) is None:
        raise ModelError(
            f"{type(policy).__name__} needs a virtual age, which dynamics of your own do not "
            "have. Use AtIntensity, a policy on the clock, or a policy of your own."
        )
    return situation.state


class AtIntensity(Policy):
    """Stop when the intensity is at a threshold or above it, and is not falling.

    A high intensity during burn-in thus calls for no stop. The policy looks ahead in steps of a
    factor √2, so it can miss a hump that only just tops the threshold.

    Args:
        intensity: The threshold, in failures per unit of time.
        action, mode: As in `Policy`.

    Example:
        >>> model = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.KijimaII(0.5))
        >>> data = jrp.simulate(model, events=20, policy=jrp.policies.AtIntensity(0.01))
        >>> print(model.intensity(data, data.time).max().round(4))
        0.01
    """

    intensity: Float[Values, ""] = parameter(Constraint.positive(time_power=-1))

    def next_stop(self, situation: Situation) -> _Scalar:
        def excess(span: _Scalar) -> tuple[_Scalar, _Scalar]:
            """How far ln λ is above the threshold, and its slope."""
            value, slope = jax.jvp(
                lambda ahead: situation.dynamics.log_intensity(
                    situation.state, ahead, situation.covariates
                ),
                (span,),
                (jnp.ones_like(span),),
            )
            return value - jnp.log(self.intensity), slope

        def due(span: _Scalar) -> Bool[Array, ""]:
            above, slope = excess(span)
            return (above >= 0) & (above < jnp.inf) & (slope >= 0)

        span = _first_span(due, jax.lax.stop_gradient(_LOOKOUTS / self.intensity))
        # A Newton step from the crossing moves nothing, but carries the derivatives.
        inside = (span > 0) & (span < jnp.inf)
        above, slope = excess(jnp.where(inside, span, 1 / self.intensity))
        crossing = inside & (jnp.abs(above) < 1e-6) & (slope > 0)
        return situation.clock + span - jnp.where(crossing, above, 0.0) / positive_or_one(slope)


def _first_span(
    due: Callable[[_Scalar], Bool[Array, ""]], lookouts: Float[Array, " lookouts"]
) -> _Scalar:
    """Where `due` turns true before the first lookout that shows it; infinite if none does."""
    seen = jax.vmap(due)(lookouts)
    first = jnp.argmax(seen)

    def halve(_: int, bracket: tuple[_Scalar, _Scalar]) -> tuple[_Scalar, _Scalar]:
        low, high = bracket
        middle = (low + high) / 2
        passed = due(middle)
        return jnp.where(passed, low, middle), jnp.where(passed, middle, high)

    _, high = jax.lax.fori_loop(
        0, 36, halve, (lookouts[jnp.maximum(first - 1, 0)], lookouts[first])
    )
    return jnp.where(jnp.any(seen), high, jnp.inf)


class AtFailureProbability(Policy):
    """Stop when the probability of having failed since the last action reaches a threshold.

    Args:
        probability: The threshold, between 0 and 1.
        action, mode: As in `Policy`.

    Example:
        >>> model = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.KijimaII(0.5))
        >>> data = jrp.simulate(model, events=20, policy=jrp.policies.AtFailureProbability(0.1))
        >>> print((1 - np.exp(-model.exposures(data).max())).round(3))
        0.1
    """

    probability: Float[Values, ""] = parameter(Constraint(lower=0.0, upper=1.0))

    def next_stop(self, situation: Situation) -> _Scalar:
        dynamics, now, covariates = (
            situation.dynamics,
            age_state(self, situation),
            situation.covariates,
        )
        then = dynamics._at_last_action(now, covariates)
        wait = dynamics.wait(then, -jnp.log1p(-self.probability), covariates)
        return situation.clock - now.elapsed + jnp.where(jnp.isnan(wait), jnp.inf, wait)


def _as_law(law: Baseline | Values) -> Baseline:
    return law if isinstance(law, Baseline) else Exponential(law)


class RandomCensoring(Policy):
    """Stop after a random time, which is drawn afresh at every event.

    Args:
        law: The mean of an exponential time, or a baseline whose lifetime is drawn.
        action, mode: As in `Policy`.

    Example:
        >>> jrp.policies.RandomCensoring(300.0).law
        Exponential(scale=300)
    """

    law: Baseline = eqx.field(converter=_as_law)

    def next_stop(self, situation: Situation) -> _Scalar:
        draw = -jnp.log1p(-situation.uniform)
        return situation.clock + self.law.residual_life(jnp.zeros(()), draw)
