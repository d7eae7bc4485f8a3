"""A policy that looks up its next stop, and what is done there, by the virtual age."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxrepair._display import Table
from jaxrepair._precision import Values, namespace
from jaxrepair.models.rules.by_action import RENEWAL, RENEWAL_AT_FAILURE
from jaxrepair.models.simulation.policies import age_state
from jaxrepair.models.simulation.policy import Policy, Situation

_ByAge = Float[Values, " ages"]
# Ages at the stop that differ by less than this share are one threshold.
_ONE_THRESHOLD = 2e-3


def _read(reach: Values, table: _ByAge, age: Values) -> Values:
    """Along straight lines, but beside an infinite entry from the nearer node."""
    xp, last = namespace(reach, table, age), table.shape[0] - 1
    place = age / reach * last
    place = xp.where(place < last, place, last)
    below = place.astype(int).clip(0, last - 1)
    share, ends = place - below, xp.asarray(table)[xp.stack([below, below + 1])]
    known = xp.all(xp.isfinite(ends), axis=0)
    low, high = xp.where(known, ends, 0.0)
    return xp.where(known, low + share * (high - low), xp.where(share < 0.5, ends[0], ends[1]))


def read_waits(
    reach: Values, waits: Float[Values, "stops ages"], regret: _ByAge, age: Values
) -> Values:
    """The arguments are those of `WaitByAge`."""
    renewal, pm = (_read(reach, waits[row], age) for row in (0, -1))
    return namespace(renewal).where(_read(reach, regret, age) < 0, pm, renewal)


class WaitByAge(Policy):
    """After each action, wait as long as the virtual age that it left calls for.

    Attributes:
        reach: The tables are for equally spaced ages from zero to this.
        waits: For a renewal; and in a second row for a PM, if the two differ.
        pm_regret: What a PM costs more than a renewal, with all that follows.
        repair_regret: The same for a repair that leaves this age, if failures may be renewals.
    """

    reach: Float[Values, ""] = eqx.field(converter=np.float64)
    waits: Float[Values, "stops ages"]
    pm_regret: _ByAge
    repair_regret: _ByAge | None

    def wait(self, age: Values) -> Values:
        return read_waits(self.reach, self.waits, self.pm_regret, age)

    def renews(self, age: Values) -> Values:
        """Whether the stop after an action that left this age is a renewal in place of the PM."""
        return (len(self.waits) > 1) & (_read(self.reach, self.pm_regret, age) >= 0)

    def next_stop(self, situation: Situation) -> Float[Array, ""]:
        state = age_state(self, situation)
        return situation.clock - state.elapsed + self.wait(state.age) / state.pace

    @property
    def _choices(self) -> tuple[str, ...]:
        offered = {RENEWAL: len(self.waits) > 1, RENEWAL_AT_FAILURE: self.repair_regret is not None}
        return tuple(label for label, used in offered.items() if used)

    def _choose(self, before: Any, after: Any, failed: Bool[Array, ""]) -> Int[Array, ""]:
        at_failure: Values = -1
        if self.repair_regret is not None:
            renewed = _read(self.reach, self.repair_regret, after.age) > 0
            at_failure = jnp.where(renewed, len(self._choices) - 1, -1)
        return jnp.where(failed, at_failure, jnp.where(self.renews(before.age), 0, -1))

    def __repr__(self) -> str:
        return f"WaitByAge(from new: {self.wait(np.float64(0.0))})"


def described(policy: WaitByAge, action: str) -> dict[str, Any]:
    """The fields of an `OptimalPolicy` that say what it does."""
    ages = np.linspace(0, policy.reach, policy.pm_regret.size)
    waits, renews = policy.wait(ages), policy.renews(ages)
    # Past the first age at which a renewal is due at once, the table has nothing more to say.
    due = (waits == 0) & (renews | (len(policy.waits) == 1))
    last = np.flatnonzero((waits > 0) | (renews != renews[-1])).max(initial=0) + 1
    rows = slice(min(int(np.argmax(np.append(due, True))), last) + 1)
    # A wait of a cell or two is too coarse to judge by.
    at_stop = (ages + waits)[rows][(waits > 3 * ages[1])[rows] | (ages == 0)[rows]]
    level = np.isfinite(at_stop).all() and np.ptp(at_stop) < _ONE_THRESHOLD * at_stop[0]
    labels = np.where(renews, RENEWAL, action).tolist()
    return {
        "policy": policy,
        "threshold": float(waits[0]) if level and renews.all() == (len(policy.waits) > 1) else None,
        "renewal_age": _crossing(ages, policy.pm_regret)
        if not renews.all() and renews.any()
        else None,
        "failure_renewal_age": _crossing(ages, policy.repair_regret),
        "_wait": policy.wait,
        "_waits": Table({"age": ages[rows], "wait": waits[rows], "action": labels[rows]}),
    }


def _crossing(ages: np.ndarray, regret: np.ndarray | None) -> float | None:
    """The first age at which the regret turns positive."""
    if regret is None or regret.max() <= 0:
        return None
    above = int(np.argmax(regret > 0))
    pair = slice(max(above - 1, 0), above + 1)
    return float(np.interp(0.0, regret[pair], ages[pair]))
