"""Which models are worth fitting to some data."""

import collections
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxrepair.data.histories import NO_ACTION, Histories
from jaxrepair.data.spells import is_pm
from jaxrepair.inference.posing import make_space
from jaxrepair.inference.space import Space
from jaxrepair.models.modes.events import RETIRED

# With fewer, a model can follow the noise closely enough to win by AIC.
FAILURES_PER_PARAMETER = 3
_MOST_MIXED_ACTIONS = 4
# More would halve the waste on logs with a constant rate, but double it on short ones that wear.
_PRIOR_OF_A_CONSTANT_RATE = 0.2

_PM_VARIANTS = (
    ("nhpp", "minimal"),
    ("nhpp", "kijima2"),
    ("kijima1", "same"),
    ("kijima1", "kijima2"),
    ("kijima2", "same"),
    ("kijima2", "kijima2"),
)


class Candidate(NamedTuple):
    """A model's name, and its options for `fit`."""

    model: str
    pm: str | None = None
    frailty: str | None = None

    def space(self, data: Histories) -> Space:
        options: dict[str, Any] = {"pm": self.pm, "frailty": self.frailty}
        return make_space(self.model, data, **{key: x for key, x in options.items() if x})


def shows_pm(data: Histories) -> bool:
    """Whether any system was watched for some time after a PM, so that its effect can show."""
    later = data.end[np.asarray(data.system)] > np.asarray(data.time)
    return bool(np.any(is_pm(data) & later))


def candidates(data: Histories) -> list[Candidate]:
    """The models that can describe these data, and that the data could tell apart."""
    found = [Candidate("hpp"), Candidate("nhpp")]
    with_pm = shows_pm(data)
    if data.count is not None:
        return found + [Candidate("nhpp", pm) for pm in ("minimal", "kijima2") if with_pm]
    action, time = np.asarray(data.action), np.asarray(data.time)
    repaired = (action != NO_ACTION) & ~is_pm(data)
    kinds = np.unique(action[repaired & (data.end[np.asarray(data.system)] > time)]).size
    if kinds:
        found += map(Candidate, ("renewal", "kijima1", "kijima2"))
    if kinds > 1 and data.preventive.count(False) <= _MOST_MIXED_ACTIONS:
        found.append(Candidate("mixed"))
    if with_pm:
        found += [Candidate(model, pm) for model, pm in _PM_VARIANTS if kinds or model == "nhpp"]
        after_repair = int(np.sum(data.failed & ~data.first & np.roll(repaired, 1)))
        # Each of its two baselines has two parameters, and learns only from its own gaps.
        if min(after_repair, data.num_failures - after_repair) >= 2 * FAILURES_PER_PARAMETER:
            found.append(Candidate("decision"))
    return found


def with_frailties(kinds: Sequence[Candidate], data: Histories) -> list[Candidate]:
    """In a fleet each model has a twin, since unlike systems can pass for an effect of repairs."""
    twins = [each._replace(frailty="gamma") for each in kinds if data.num_systems > 1]
    return [*kinds, *twins]


def usual_models(data: Histories, mode: str | None = None) -> list[Candidate]:
    """Those of an average, for a whole log or for the histories of one mode."""
    kinds = candidates(data)
    if mode is not None:
        # A second baseline would multiply the forms that a machine's draws come in.
        kinds = [each for each in kinds if each.model != "decision"]
    return kinds if mode == RETIRED else with_frailties(kinds, data)


def prior_weights(kinds: Sequence[Candidate]) -> list[float]:
    """After the constant rate's share, equal for each account of repairs, then within it."""
    sizes = collections.Counter(each.model for each in kinds)
    others = (1 - _PRIOR_OF_A_CONSTANT_RATE) / max(len(sizes.keys() - {"hpp"}), 1)
    return [
        (_PRIOR_OF_A_CONSTANT_RATE if each.model == "hpp" else others) / sizes[each.model]
        for each in kinds
    ]
