"""Rules under which a system ages faster, or more slowly, after every action."""

from collections.abc import Callable

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Float

from jaxrepair._display import listing
from jaxrepair._precision import Values
from jaxrepair.errors import ModelError
from jaxrepair.models.parameters import Constraint, parameter
from jaxrepair.models.rules.reduction import AgeReduction
from jaxrepair.models.rules.rule import Change, Kept, Rule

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


def _speed_reading(ratio: Values, pace: str) -> str:
    if pace not in _STEPS:
        return f"multiplies the speed of ageing by {ratio:.4g}"
    power = "√k" if pace == "sqrt" else "ln(1 + k)"
    return (
        f"changes the speed of ageing, to {ratio:.4g}^{power} times a new system's after k of them"
    )


# A relief was earned at ages that are now gone, and would make the intensity negative.
_AGE_ZERO = Change(Kept(0.0, 0.0), forgets_rise=True)


class QuasiPerfect(Rule):
    """An action that returns the age to zero, but keeps a speed of ageing that others changed.

    Example:
        >>> model = jrp.VirtualAge(jrp.Weibull(), jrp.Geometric(1.1), pm=jrp.QuasiPerfect())
        >>> model.rule_for("pm", preventive=True).reading()
        'returns the age to zero, but keeps the speed of ageing'
    """

    def _change(self) -> Change:
        return _AGE_ZERO

    def reading(self) -> str:
        return "returns the age to zero, but keeps the speed of ageing"


class Geometric(Rule):
    """The geometric process: a repair returns the age to zero, and it then grows faster or slower.

    Args:
        ratio: The factor on the speed of ageing. Above 1, each life tends to be shorter than the
            one before.
        pace: After k such actions the speed is ratio^f(k), where f(k) is k for "linear", √k for
            "sqrt" and ln(1 + k) for "log".

    Example:
        >>> model = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.Geometric(ratio=2.0))
        >>> print(model.virtual_age(jrp.Histories.from_times([80.0, 140.0]), [10.0, 90.0, 150.0]))
        [10. 20. 40.]
    """

    ratio: Float[Values, ""] = parameter(_RATIO, 1.0)
    pace: str = eqx.field(static=True, default="linear", converter=_as_pace)

    def _change(self) -> Change:
        return _AGE_ZERO._replace(speedup=self.ratio, pace=_STEPS.get(self.pace))

    def reading(self) -> str:
        return f"returns the age to zero and {_speed_reading(self.ratio, self.pace)}"

    def other_forms(self) -> dict[str, Values]:
        return {"g1_q": 1 / self.ratio - 1}


class GeometricARA(AgeReduction):
    """A repair that reduces the age as `ARA` does, and changes its speed as `Geometric` does.

    Args:
        rho, memory: As in `ARA`.
        ratio, pace: As in `Geometric`.

    Example:
        >>> model = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.GeometricARA(0.5, 1, ratio=2.0))
        >>> print(model.effective_ages(jrp.Histories.from_times([80.0, 140.0, 170.0])))
        [ 40. 100. 160.]
    """

    ratio: Float[Values, ""] = parameter(_RATIO, 1.0)
    pace: str = eqx.field(static=True, default="linear", converter=_as_pace)

    def _change(self) -> Change:
        return Change(self._kept, speedup=self.ratio, pace=_STEPS.get(self.pace))

    def reading(self) -> str:
        return f"{self._removal('age')}, and {_speed_reading(self.ratio, self.pace)}"
