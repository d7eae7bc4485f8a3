"""Residuals of a model along its data, and measures of the patterns that a wrong model leaves.

A gap's martingale residual is its failures less its integrated intensity. Under the true model
these sum to about zero over any set of gaps that is chosen by what was known when they began.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxrepair.data.histories import NO_ACTION, Histories
from jaxrepair.data.spells import cut_spells, is_pm

_PerRow = Float[np.ndarray, " rows"]
_Flags = Bool[np.ndarray, " rows"]


def running_sum(data: Histories, values: _PerRow) -> _PerRow:
    """The sum of `values` over each system's rows so far."""
    total = np.cumsum(values)
    return total - (total - values)[data.offsets[:-1]][np.asarray(data.system)]


def rescaled_times(
    closes: _Flags, failed: _Flags, expected: _PerRow
) -> tuple[Int[np.ndarray, " spells"], Float[np.ndarray, " spells"], Bool[np.ndarray, " spells"]]:
    """Each spell that a failure or a system's end closes: its last row, its length, if censored."""
    rows = np.flatnonzero(closes)
    lengths = np.add.reduceat(expected, np.append(0, rows[:-1] + 1))
    kept = failed[rows] | (lengths > 0)
    return rows[kept], lengths[kept], ~failed[rows][kept]


def _distribution(closes: _Flags, failures: _PerRow, expected: _PerRow) -> float:
    """Cramér-von Mises for censored spells: failures so far, less exposure so far, by length."""
    _, lengths, censored = rescaled_times(closes, failures > 0, expected)
    order = np.argsort(lengths)
    lengths, failed = lengths[order], ~censored[order]
    exposure = np.cumsum(lengths) + lengths * np.arange(lengths.size)[::-1]
    excess = np.cumsum(failed) - failed / 2 - exposure
    return float(excess**2 @ failed / max(failed.sum(), 1) ** 2)


def _between(group: Int[np.ndarray, " rows"], failures: _PerRow, expected: _PerRow) -> float:
    """Pearson's statistic, per group. The first row's group has the lowest number."""
    seen, due = (np.bincount(group - group[0], values) for values in (failures, expected))
    # The half keeps one early failure in a group with almost no exposure from deciding the test.
    return float(np.mean((seen - due) ** 2 / (due + 0.5)))


def _along(key: _PerRow, failures: _PerRow, expected: _PerRow) -> float:
    """How far the running sum of residuals strays when the gaps are put in the order of `key`."""
    order = np.argsort(key)
    last_of_ties = np.flatnonzero(np.diff(key[order], append=np.inf))
    seen, due = (np.cumsum(values[order])[last_of_ties] for values in (failures, expected))
    return float((seen - due) ** 2 @ np.diff(due, prepend=0.0) / due[-1] ** 2)


def _previous_action(data: Histories) -> Int[np.ndarray, " rows"]:
    """The row of the system's latest action before each row; -1 if there was none."""
    acted = np.where(np.asarray(data.action) != NO_ACTION, np.arange(data.num_rows), -1)
    latest = np.append(-1, np.maximum.accumulate(acted)[:-1])
    return np.where(latest >= data.offsets[np.asarray(data.system)], latest, -1)


def _previous_gap(data: Histories) -> _PerRow:
    previous, time = _previous_action(data), np.append(data.time, 0.0)
    return np.append(time[:-1] - time[previous], 0.0)[previous]


class Aspect(NamedTuple):
    """One way in which a model can be wrong.

    Attributes:
        keys: One or more columns, by which the residuals are grouped or ordered.
        measure: Of one such column, the failures and their expected numbers.
    """

    applies: Callable[[Histories], object]
    keys: Callable[[Histories], Iterable[np.ndarray]]
    measure: Callable[[np.ndarray, _PerRow, _PerRow], float]
    advice: str


ASPECTS = {
    "distribution": Aspect(
        lambda data: data.count is None,
        lambda data: [data.failed | data.last],
        _distribution,
        "the rescaled times are not exponential; try another baseline or rule",
    ),
    "dispersion": Aspect(
        lambda data: data.count is not None,
        lambda data: [np.arange(data.num_rows)],
        _between,
        "the counts vary too much; try a frailty or another baseline",
    ),
    "age": Aspect(
        lambda data: True,
        lambda data: [data.previous_time],
        _along,
        "the residuals drift with the systems' age; try another rule or baseline",
    ),
    "previous gap": Aspect(
        lambda data: data.count is None,
        lambda data: [_previous_gap(data)],
        _along,
        "the residuals depend on the previous gap; try a rule with another memory, or a frailty",
    ),
    "time since PM": Aspect(
        lambda data: is_pm(data).any(),
        lambda data: [cut_spells(data, is_pm(data)).previous_age],
        _along,
        "the residuals drift with the time since PM; try another rule, for repairs or for PM",
    ),
    "action": Aspect(
        lambda data: np.unique(data.action[data.action != NO_ACTION]).size > 1,
        lambda data: [np.append(data.action, NO_ACTION)[_previous_action(data)]],
        _between,
        "the residuals depend on the previous action; give the actions rules of their own",
    ),
    "system": Aspect(
        lambda data: data.num_systems > 1,
        lambda data: [data.system],
        _between,
        "the systems differ too much; try a frailty or covariates",
    ),
    "covariates": Aspect(
        lambda data: data.covariates,
        lambda data: data.covariates.values(),
        _along,
        "the residuals depend on a covariate; add it to the model, or transform it",
    ),
}


class Misfit:
    """Measures some aspects on any run of whole systems in `data`, whose keys it finds once."""

    def __init__(self, aspects: tuple[str, ...], data: Histories) -> None:
        self._failures = np.asarray(data.failures, float)
        self._measures = [ASPECTS[name].measure for name in aspects]
        self._keys = [[np.asarray(key) for key in ASPECTS[name].keys(data)] for name in aspects]

    def __call__(self, rows: slice, expected: _PerRow) -> Float[np.ndarray, " aspects"]:
        return np.array(
            [
                sum(measure(key[rows], self._failures[rows], expected) for key in keys)
                for measure, keys in zip(self._measures, self._keys, strict=True)
            ]
        )
