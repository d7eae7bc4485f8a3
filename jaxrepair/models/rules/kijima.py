"""Kijima's family of repair rules, from perfect to minimal."""

import abc
import math
from typing import Self

import equinox as eqx
import jax
from jaxtyping import Float

from jaxrepair._display import listing
from jaxrepair._precision import Values
from jaxrepair.data.labels import fold
from jaxrepair.errors import ModelError
from jaxrepair.models.parameters import Constraint, map_parameters, parameter
from jaxrepair.models.rules.rule import Change, Kept, Rule

# Where the search looks for q, as logits: maxima crowd towards zero, down to 1e-4 and below.
_LOGITS = (
    -14, -11, -9, -7.5, -6.4, -5.5, -4.7, -4, -3.4, -2.8, -2.3, -1.8, -1.35, -0.9, -0.45,
    0, 0.45, 0.9, 1.35, 1.8, 2.3, 2.8, 3.4, 4.1, 5, 6.5, 10,
)  # fmt: skip
_SHARE_KEPT = Constraint.interval(
    extendable=True, scan=tuple(1 / (1 + math.exp(-logit)) for logit in _LOGITS)
)
_MIX = Constraint.interval(scan=(0.001, 0.14, 0.36, 0.65, 0.88, 0.97, 0.9999))


class MixedKijima(Rule):
    """The mix of Kijima's two rules that Ferreira (2016) proposed.

    From the age v after the previous action and the gap x since, the new age is
    theta·(v + q·x) + (1 - theta)·q·(v + x).

    Args:
        q: The share of age that the action leaves.
        theta: The weight of Kijima I, so that 0 is Kijima II. It is one number, or a dict by the
            label of the action.

    Example:
        >>> model = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.MixedKijima(q=0.5, theta=0.5))
        >>> print(model.effective_ages(jrp.Histories.from_times([80.0, 140.0, 170.0])))
        [40. 60. 60.]
    """

    q: Float[Values, ""] = parameter(_SHARE_KEPT, 0.5)
    theta: Float[Values, ""] | dict[str, Values] = parameter(_MIX, 0.5)

    def _change(self) -> Change:
        theta: Values = self.theta
        return Change(Kept(self.q, theta + (1 - theta) * self.q))

    def _for_action(self, label: str) -> Self:
        if not isinstance(self.theta, dict):
            return self
        for known, theta in self.theta.items():
            if fold(known) == fold(label):
                return eqx.tree_at(lambda rule: rule.theta, self, theta)
        raise ModelError(
            f"The action {label!r} has no theta; the rule has one for {listing(self.theta)}. "
            "Add it to the dict, or give one theta for all actions."
        )

    def _for_actions(self, labels: list[str]) -> Self:
        return type(self)(self.q, {label: self._for_action(label).theta for label in labels})

    def _action_labels(self) -> list[str]:
        return list(self.theta) if isinstance(self.theta, dict) else []

    def _as_mixed_kijima(self) -> "MixedKijima":
        return self

    def reading(self) -> str:
        def older(theta: float) -> str:
            return f"{theta + (1 - theta) * self.q:.0%}"

        if isinstance(self.theta, dict) and len(self.theta) > 1:
            kept = ", ".join(f"{older(theta)} ({label})" for label, theta in self.theta.items())
        else:
            kept = older(*jax.tree.leaves(self.theta))
        return (
            f"leaves {_percent(self.q)} of the age gained since the previous one, and of the "
            f"older age {kept}"
        )

    def other_forms(self) -> dict[str, Values]:
        return {"rho": 1 - self.q}


def mixed_kijima(q: Values, theta: Values) -> MixedKijima:
    # Unchecked, since a fit finds out where its parameters go by passing markers through here.
    return map_parameters(_ANY_MIXED, lambda each: q if each.field == "q" else theta)


_ANY_MIXED = MixedKijima()


def _percent(share: Values) -> str:
    return f"{100 * share:.3g}%"


class KijimaCase(Rule):
    """A rule that is the mix with q or theta at a set value."""

    @abc.abstractmethod
    def _as_mixed_kijima(self) -> MixedKijima: ...

    def _change(self) -> Change:
        return self._as_mixed_kijima()._change()


class KijimaI(KijimaCase):
    """A repair that undoes part of the wear since the previous action.

    From the age v after the previous action and the gap x since, the new age is v + q·x.

    Args:
        q: The share of the newly gained age that is left: 0 is as good as new, and 1 is as bad as
            old. A repair with a q above 1 does harm.

    Example:
        >>> model = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.KijimaI(q=0.5))
        >>> print(model.effective_ages(jrp.Histories.from_times([80.0, 140.0, 170.0])))
        [40. 70. 85.]
    """

    q: Float[Values, ""] = parameter(_SHARE_KEPT, 0.5)

    def _as_mixed_kijima(self) -> MixedKijima:
        return mixed_kijima(self.q, 1.0)

    def reading(self) -> str:
        return f"leaves {_percent(self.q)} of the age gained since the previous one"

    def other_forms(self) -> dict[str, Values]:
        return {"rho": 1 - self.q}


class KijimaII(KijimaCase):
    """A repair that undoes part of all the wear. With a Weibull baseline this is WARA.

    From the age v after the previous action and the gap x since, the new age is q·(v + x).

    Args:
        q: The share of the whole age that is left: 0 is as good as new, and 1 is as bad as old. A
            repair with a q above 1 does harm.

    Example:
        >>> model = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.KijimaII(q=0.5))
        >>> print(model.effective_ages(jrp.Histories.from_times([80.0, 140.0, 170.0])))
        [40. 50. 40.]
    """

    q: Float[Values, ""] = parameter(_SHARE_KEPT, 0.5)

    def _as_mixed_kijima(self) -> MixedKijima:
        return mixed_kijima(self.q, 0.0)

    def reading(self) -> str:
        return f"leaves {_percent(self.q)} of the system's whole age"

    def other_forms(self) -> dict[str, Values]:
        return {"rho": 1 - self.q}


class Minimal(KijimaCase):
    """A repair that leaves the system as bad as old, so that the age goes on growing.

    Example:
        >>> model = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.Minimal())
        >>> print(model.effective_ages(jrp.Histories.from_times([80.0, 140.0, 170.0])))
        [ 80. 140. 170.]
    """

    def _as_mixed_kijima(self) -> MixedKijima:
        return mixed_kijima(1.0, 0.0)

    def reading(self) -> str:
        return "leaves the system as it was just before (minimal)"


class Perfect(KijimaCase):
    """A repair that makes the system as good as new, and undoes whatever other rules changed.

    Example:
        >>> model = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.Perfect())
        >>> print(model.effective_ages(jrp.Histories.from_times([80.0, 140.0, 170.0])))
        [0. 0. 0.]
    """

    def _as_mixed_kijima(self) -> MixedKijima:
        return mixed_kijima(0.0, 0.0)

    def _change(self) -> Change:
        return Change(Kept(0.0, 0.0), forgets_rise=True, renews=True)

    def reading(self) -> str:
        return "makes the system as good as new (perfect)"
