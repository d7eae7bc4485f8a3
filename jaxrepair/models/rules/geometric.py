"""Rules under which a system ages faster, or more slowly, after every action."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Float

from jaxrepair._display import listing
from jaxrepair._precision import Values
from jaxrepair.errors import ModelError
from jaxrepair.models.parameters import Constraint, parameter
from jaxrepair.models.rules.reduction import AgeReduction
from jaxrepair.models.rules.rule import Occasion, Rule, State

_RATIO = Constraint.positive(scan=(0.7, 0.95, 1.0, 1.05, 1.4))
# f(k) - f(k - 1) at the k-th action, for the paces f that slow down.
_STEPS: dict[str, Callable[[Values], Values]] = {
    "sqrt": lambda k: 1 / (jnp.sqrt(k) + jnp.sqrt(k - 1)),
    "log": lambda k: jnp.log1p(1 / k),
}


def _as_pace(pace: str) -> str:
    if pace not in ("linear", *_STEPS):
        raise ModelError(f"There is no pace {pace!r}. Choose from linear, {listing(_STEPS)}.")
    return pace


def _with_speed(state: State, pace: str, actions: int) -> State:
    state = state._replace(speed=jnp.ones(()))
    return state._replace(repeats=jnp.zeros(actions)) if pace in _STEPS else state


def _sped_up(state: State, ratio: Values, pace: str, occasion: Occasion) -> State:
    if pace in _STEPS:
        # The rule is also evaluated, and discarded, at rows whose action has a count of zero.
        repeat: Values = occasion.repeat
        ratio = ratio ** _STEPS[pace](jnp.maximum(repeat, 1.0))
    return state._replace(speed=state.speed * ratio)


def _speed_reading(ratio: Values, pace: str) -> str:
    if pace not in _STEPS:
        return f"multiplies the speed of ageing by {ratio:.4g}"
    power = "√k" if pace == "sqrt" else "ln(1 + k)"
    return (
        f"changes the speed of ageing, to {ratio:.4g}^{power} times a new system's after k of them"
    )


def _at_age_zero(state: State) -> State:
    # A relief was earned at ages that are now gone, and would make the intensity negative.
    return state.discounted(0.0, 0.0)._replace(relief=jax.tree.map(jnp.zeros_like, state.relief))


class QuasiPerfect(Rule):
    """The age returns to zero, but a speed of ageing that other rules changed is kept."""

    def _repair(self, state: State, occasion: Occasion) -> State:
        return _at_age_zero(state)

    def reading(self) -> str:
        return "returns the age to zero, but keeps the speed of ageing"


class Geometric(Rule):
    """The geometric process: the age returns to zero, and then grows `ratio` times as fast.

    After k such actions the speed is ratio^f(k), where f(k) is k, √k or ln(1 + k) for the `pace`
    "linear", "sqrt" or "log".
    """

    ratio: Float[Values, ""] = parameter(_RATIO, 1.0)
    pace: str = eqx.field(static=True, default="linear", converter=_as_pace)

    def _equip(self, state: State, actions: int) -> State:
        return _with_speed(state, self.pace, actions)

    def _repair(self, state: State, occasion: Occasion) -> State:
        return _sped_up(_at_age_zero(state), self.ratio, self.pace, occasion)

    def reading(self) -> str:
        return f"returns the age to zero and {_speed_reading(self.ratio, self.pace)}"

    def other_forms(self) -> dict[str, Values]:
        return {"g1_q": 1 / self.ratio - 1}


class GeometricARA(AgeReduction):
    """`ARA`'s reduction of the age, and then `Geometric`'s change in the speed of ageing."""

    ratio: Float[Values, ""] = parameter(_RATIO, 1.0)
    pace: str = eqx.field(static=True, default="linear", converter=_as_pace)

    def _equip(self, state: State, actions: int) -> State:
        return _with_speed(super()._equip(state, actions), self.pace, actions)

    def _repair(self, state: State, occasion: Occasion) -> State:
        return _sped_up(super()._repair(state, occasion), self.ratio, self.pace, occasion)

    def reading(self) -> str:
        return f"{self._removal('age')}, and {_speed_reading(self.ratio, self.pace)}"
