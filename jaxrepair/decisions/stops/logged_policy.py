"""The planned maintenance of a log, as a policy that carries it on."""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float

from jaxrepair._display import number
from jaxrepair._precision import Values
from jaxrepair.data.histories import NO_ACTION, Histories
from jaxrepair.data.spells import Spells, cut_spells
from jaxrepair.inference.nonparametric.stop_kinds import WHOLE_SYSTEM, Kind
from jaxrepair.models.baselines.weibull import Weibull
from jaxrepair.models.logarithms import log1p
from jaxrepair.models.simulation.policies import AfterLastEvent
from jaxrepair.models.simulation.policy import Policy, Situation, as_odds

# Intervals whose deviation is a smaller share of their mean follow a schedule.
_REGULAR, _CLEARLY_LESS = 0.25, 0.7
_FEWEST_INTERVALS = 3
# The Weibull shapes among which that of the intervals is looked up.
_SHAPES = np.geomspace(200, 0.4, 200)
# How many PMs' worth of weight the fleet's rate has in that of one system.
_PULL_OF_THE_FLEET = 4.0


class Recurring(Policy):
    """At random intervals from one planned stop to the next, whatever fails between."""

    law: Weibull

    def next_stop(self, situation: Situation) -> Float[Array, ""]:
        since, draw = situation.clock - situation.last_stop, -log1p(-situation.uniform)
        return situation.clock + self.law.residual_life(since, draw)


class LoggedPolicy(NamedTuple):
    """A policy, and how its pace varies.

    Attributes:
        shape: Of its intervals. A pace to this power is a factor on their hazard.
        doubt: The variance of the fleet's true pace, whose mean is 1.
        paces: Each system's own, by its label.
    """

    policy: Policy
    words: str
    shape: float = 1.0
    doubt: float = 0.0
    paces: dict[str | int, float] | None = None

    def hazard_factors(
        self, systems: Values, draws: int, stream: np.random.Generator
    ) -> tuple[Float[np.ndarray, " systems"], Float[np.ndarray, " draws"]]:
        """Their product is the factor of one system under one draw."""
        own = np.array([(self.paces or {}).get(label, 1.0) for label in systems])
        drawn = stream.gamma(1 / self.doubt, self.doubt, draws) if self.doubt else np.ones(draws)
        return own**self.shape, drawn**self.shape


def logged_policy(data: Histories, kind: Kind, *, idle: bool = False) -> LoggedPolicy | None:
    """PM of this kind as often, and as regularly, as the log has it; None if it has none.

    Args:
        idle: Whether the model lacks its part. Nothing then keeps the time since the last, so
            these stops come at random.
    """
    done, watched = kind.rows(data), data.gap * data.observed
    if not (done.any() and watched.any()):
        return None
    counts = np.bincount(np.asarray(data.action)[done], minlength=len(data.actions))
    action = as_odds({label: n for label, n in zip(data.actions, counts, strict=True) if n})
    aim: dict[str, Any] = {"action": action, "mode": None if idle else kind.part or None}
    unit, name = f" {data.unit}" if data.unit else "", kind.label
    # A PM of the whole system restarts the interval of each part, too.
    restarts = Kind(True, part=WHOLE_SYSTEM).rows(data) & bool(kind.part)
    intervals = _intervals(data, cut_spells(data, done | restarts), done)
    spread, reaches = _variation(intervals), np.asarray(data.action) != NO_ACTION
    if idle or (restarts.any() and spread >= _REGULAR):
        spread = 1.0
    if kind.part:
        reaches = done | restarts | Kind(False, part=kind.part).rows(data)
    undisturbed = cut_spells(data, reaches)
    quiet = _intervals(data, undisturbed, done)
    at_an_age = (
        _variation(quiet) < min(_REGULAR, _CLEARLY_LESS * spread)
        and undisturbed.age.max() < 2 * quiet.mean()
    )
    if at_an_age and not idle:
        words = f"{name} once {number(quiet.mean(), 3)}{unit} pass with no failure or PM"
        return LoggedPolicy(AfterLastEvent(quiet.mean(), **aim), words)
    exposure, stops = (np.bincount(data.system, x) for x in (watched, done))
    # By the renewal theorem, a record holds fewer stops than intervals if they are regular.
    mean = exposure.sum() / (done.sum() + data.num_systems * max(1 - spread**2, 0.0) / 2)
    # A schedule that held for only a part of the record, or of the fleet, gives too many stops.
    scheduled = spread < _REGULAR and (
        restarts.any() or abs(math.log(intervals.mean() / mean)) < _REGULAR
    )
    if scheduled:
        mean = intervals.mean()
    variations = [math.exp(math.lgamma(1 + 2 / k) - 2 * math.lgamma(1 + 1 / k)) for k in _SHAPES]
    shape = float(np.interp(1 + spread**2, variations, _SHAPES))
    policy = Recurring(Weibull(mean / math.gamma(1 + 1 / shape), shape), **aim)
    words = f"{name} every {number(mean, 3)}{unit}"
    if scheduled:
        return LoggedPolicy(policy, words)
    paces = (stops + _PULL_OF_THE_FLEET) / (
        exposure * done.sum() / exposure.sum() + _PULL_OF_THE_FLEET
    )
    by_label = dict(zip(data.systems, paces.tolist(), strict=True))
    doubt = max(spread, _REGULAR) ** 2 / done.sum()
    return LoggedPolicy(policy, f"{words} on average", shape, doubt, by_label)


def _intervals(
    data: Histories, spells: Spells, done: Bool[np.ndarray, " rows"]
) -> Float[np.ndarray, " intervals"]:
    """Those that end in a PM and were seen whole.

    A system's first may be older than the log, so the first ones count only if all are regular.
    """
    seen = done & (np.bincount(spells.life, ~np.asarray(data.observed))[spells.life] == 0)
    later = spells.age[seen & ~data.first[np.searchsorted(spells.life, spells.life)]]
    return min(later, spells.age[seen], key=lambda each: min(_variation(each), _REGULAR))


def _variation(intervals: Float[np.ndarray, " intervals"]) -> float:
    """The deviation over the mean; that of stops at random, if too few tell."""
    if intervals.size < _FEWEST_INTERVALS or not intervals.any():
        return 1.0
    return float(intervals.std(ddof=1) / intervals.mean())
