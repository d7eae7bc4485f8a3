"""Residuals of a model along its data, and measures of the patterns that a wrong model leaves.

A gap's martingale residual is its failures less its integrated intensity. Under the true model
these sum to about zero over any set of gaps that is chosen by what was known when they began.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxrepair.data.histories import NO_ACTION, Histories
from jaxrepair.data.spells import cut_spells, is_pm
from jaxrepair.models.processes import Process

_PerRow = Float[np.ndarray, " rows"]


def running_sum(data: Histories, values: _PerRow) -> _PerRow:
    """The sum of `values` over each system's rows so far."""
    total = np.cumsum(values)
    return total - (total - values)[data.offsets[:-1]][np.asarray(data.system)]


def expected_failures(data: Histories, model: Process) -> _PerRow:
    """What the model expects of each row, given all before it: the increment of the compensator."""
    if data.count is None or model.frailty is None:
        return np.asarray(model.exposures(data))
    # Within a counted interval the frailty is not updated, since the failures' times are unknown.
    own = np.asarray(model.with_params({"frailty_variance": 0.0}).exposures(data))
    past = (running_sum(data, values) - values for values in (data.failures, own))
    return own * np.asarray(model.frailty._mean(*past))


def rescaled_times(
    data: Histories, expected: _PerRow
) -> tuple[Int[np.ndarray, " spells"], Float[np.ndarray, " spells"], Bool[np.ndarray, " spells"]]:
    """Each spell that a failure or a system's end closes: its last row, its length, if censored."""
    failed = np.asarray(data.failed)
    rows = np.flatnonzero(failed | data.last)
    lengths = np.add.reduceat(expected, np.append(0, rows[:-1] + 1))
    kept = failed[rows] | (lengths > 0)
    return rows[kept], lengths[kept], ~failed[rows][kept]


def _distribution(data: Histories, expected: _PerRow) -> float:
    """Cramér-von Mises for censored spells: failures so far, less exposure so far, by length."""
    _, lengths, censored = rescaled_times(data, expected)
    order = np.argsort(lengths)
    lengths, failed = lengths[order], ~censored[order]
    exposure = np.cumsum(lengths) + lengths * np.arange(lengths.size)[::-1]
    excess = np.cumsum(failed) - failed / 2 - exposure
    return float(excess**2 @ failed / max(failed.sum(), 1) ** 2)


def _dispersion(data: Histories, expected: _PerRow) -> float:
    """Pearson's statistic, per interval."""
    return _between(np.arange(data.num_rows), data, expected)


def _between(group: Int[np.ndarray, " rows"], data: Histories, expected: _PerRow) -> float:
    seen, due = (np.bincount(group, values) for values in (data.failures, expected))
    # The half keeps one early failure in a group with almost no exposure from deciding the test.
    return float(np.mean((seen - due) ** 2 / (due + 0.5)))


def _along(key: _PerRow, data: Histories, expected: _PerRow) -> float:
    """How far the running sum of residuals strays when the gaps are put in the order of `key`."""
    group = np.unique(key, return_inverse=True)[1]
    seen, due = (np.bincount(group, values) for values in (data.failures, expected))
    return float(np.cumsum(seen - due) ** 2 @ due / due.sum() ** 2)


def _previous_action(data: Histories) -> Int[np.ndarray, " rows"]:
    """The row of the system's latest action before each row; -1 if there was none."""
    acted = np.where(np.asarray(data.action) != NO_ACTION, np.arange(data.num_rows), -1)
    latest = np.append(-1, np.maximum.accumulate(acted)[:-1])
    return np.where(latest >= data.offsets[np.asarray(data.system)], latest, -1)


def _previous_gap(data: Histories, expected: _PerRow) -> float:
    previous, time = _previous_action(data), np.append(data.time, 0.0)
    since_action = np.append(time[:-1] - time[previous], 0.0)
    return _along(since_action[previous], data, expected)


def _action(data: Histories, expected: _PerRow) -> float:
    return _between(np.append(data.action, NO_ACTION)[_previous_action(data)] + 1, data, expected)


class Aspect(NamedTuple):
    """One way in which a model can be wrong."""

    applies: Callable[[Histories], object]
    measure: Callable[[Histories, _PerRow], float]
    advice: str


ASPECTS = {
    "distribution": Aspect(
        lambda data: data.count is None,
        _distribution,
        "the rescaled times are not exponential; try another baseline or rule",
    ),
    "dispersion": Aspect(
        lambda data: data.count is not None,
        _dispersion,
        "the counts vary too much; try a frailty or another baseline",
    ),
    "age": Aspect(
        lambda data: True,
        lambda data, expected: _along(data.previous_time, data, expected),
        "the residuals drift with the systems' age; try another rule or baseline",
    ),
    "previous gap": Aspect(
        lambda data: data.count is None,
        _previous_gap,
        "the residuals depend on the previous gap; try a rule with another memory, or a frailty",
    ),
    "time since PM": Aspect(
        lambda data: is_pm(data).any(),
        lambda data, expected: _along(cut_spells(data, is_pm(data)).previous_age, data, expected),
        "the residuals drift with the time since PM; try another rule, for repairs or for PM",
    ),
    "action": Aspect(
        lambda data: np.unique(data.action[data.action != NO_ACTION]).size > 1,
        _action,
        "the residuals depend on the previous action; give the actions rules of their own",
    ),
    "system": Aspect(
        lambda data: data.num_systems > 1,
        lambda data, expected: _between(np.asarray(data.system), data, expected),
        "the systems differ too much; try a frailty or covariates",
    ),
    "covariates": Aspect(
        lambda data: data.covariates,
        lambda data, expected: sum(_along(z, data, expected) for z in data.covariates.values()),
        "the residuals depend on a covariate; add it to the model, or transform it",
    ),
}


def measure_misfit(
    aspects: tuple[str, ...], data: Histories, model: Process
) -> Float[np.ndarray, " aspects"]:
    expected = expected_failures(data, model)
    return np.array([ASPECTS[name].measure(data, expected) for name in aspects])
