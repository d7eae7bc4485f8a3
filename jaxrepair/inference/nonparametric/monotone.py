"""The maximum-likelihood estimate of an intensity that is only known not to fall."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxrepair._display import Result, Table, number
from jaxrepair._precision import Values
from jaxrepair.data.cautions import with_cautions
from jaxrepair.data.histories import Histories
from jaxrepair.data.spells import cut_spells, is_pm
from jaxrepair.errors import DataError
from jaxrepair.inference.mle.fitting import check_has_failures
from jaxrepair.models.dynamics.rows import check_histories

_PerStep = Float[np.ndarray, " steps"]
_PerFailure = Float[np.ndarray, " failures"]


class Steps(NamedTuple):
    """An intensity that is zero before the first `time`, and rises at each."""

    time: _PerStep
    intensity: _PerStep

    def cumulative(self, time: Values) -> Values:
        finite = np.isfinite(self.intensity)
        starts, rates = np.append(0.0, self.time[finite]), np.append(0.0, self.intensity[finite])
        totals = np.append(0.0, np.cumsum(np.diff(starts) * rates[:-1]))
        step = np.searchsorted(starts, time, side="right") - 1
        return totals[step] + rates[step] * (time - starts[step])


class TimeOnTest:
    """Failures against the time on test of all systems together, with a PM making a system new."""

    def __init__(self, data: Histories) -> None:
        check_histories(data)
        check_has_failures(data)
        if data.count is not None:
            raise DataError("The monotone estimate needs failure times, not counts. Fit nhpp.")
        spells = cut_spells(data, is_pm(data))
        self.systems, self.end = (
            data.num_systems,
            float(spells.age[data.observed | data.failed].max()),
        )
        if self.end == 0:
            raise DataError("No time was observed, so there is no intensity. Check the times.")
        self.time, self._cell = np.unique(spells.age[data.failed], return_inverse=True)
        self._failing = data.system[data.failed]
        seen, owners = spells.observed, spells.system[spells.observed]
        edges = np.concatenate([spells.start[seen], spells.end[seen], self.time])
        order = np.argsort(edges, kind="stable")
        self._signs = np.repeat([1, -1, 0], [owners.size, owners.size, self.time.size])[order]
        self._owners = np.concatenate([owners, owners, np.zeros(self.time.size, int)])[order]
        self._widths = np.append(np.diff(edges[order]), 0.0)
        self._at_failures = np.flatnonzero(self._signs == 0)

    def tally(self, copies: np.ndarray | None = None) -> tuple[_PerFailure, _PerFailure, float]:
        """Failures at each time, exposure from it to the next, and exposure before the first.

        `copies` says how often each system counts.
        """
        copies = np.ones(self.systems) if copies is None else copies
        exposure = np.cumsum(self._signs * copies[self._owners]) * self._widths
        counts = np.bincount(self._cell, copies[self._failing], self.time.size)
        return (
            counts,
            np.add.reduceat(exposure, self._at_failures),
            exposure[: self._at_failures[0]].sum(),
        )

    def steps(self, counts: _PerFailure, exposure: _PerFailure) -> Steps:
        """Pool adjacent violators. A failure after which nothing was observed gives inf."""
        from scipy.optimize import isotonic_regression

        least = 1e-30 * self.end
        weights = np.maximum(exposure, least)
        pooled = isotonic_regression(counts / weights, weights=weights)
        starts = pooled.blocks[:-1]
        rates = np.where(pooled.weights < 1e10 * least, np.inf, pooled.x[starts])
        rising = pooled.x[starts] > 0
        return Steps(self.time[starts[rising]], rates[rising])

    def resampled(self, method: str, draws: int, stream: np.random.Generator) -> Iterator[Steps]:
        """Estimates from resampled "systems", or from a Poisson number of the "mapped" times."""
        counts, exposure, _ = self.tally()
        for _ in range(draws):
            if method == "mapped":
                yield self.steps(stream.poisson(counts), exposure)
            else:
                chosen = stream.integers(self.systems, size=self.systems)
                yield self.steps(*self.tally(np.bincount(chosen, minlength=self.systems))[:2])


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class MonotoneIntensity(Result):
    """An intensity that never falls with the time since new or the last PM.

    `monotone_intensity` makes one. It is a step function. Call it with any times for its values,
    which are NaN past `end`.

    Attributes:
        time: The age at which each step begins. Before the first, the intensity is zero.
        intensity: The height of each step.
        end: The greatest age observed.
        failure_times: The distinct ages at failure.
        failures: How many failures came at each of those ages.
        time_on_test: The total time on test of all systems up to each of those ages.
        total_time_on_test: The same up to `end`.
        warnings: Whether the last step is infinite, and any doubts about the data.
    """

    time: _PerStep
    intensity: _PerStep
    end: float
    failure_times: _PerFailure
    failures: _PerFailure
    time_on_test: _PerFailure
    total_time_on_test: float
    warnings: tuple[str, ...]
    _keys = ("end",)

    def __call__(self, time: Values) -> Values:
        steps = np.append(0.0, self.intensity)[np.searchsorted(self.time, time, side="right")]
        return np.where(np.asarray(time) <= self.end, steps, np.nan)[()]

    def cumulative(self, time: Values) -> Values:
        """The intensity integrated from zero, which is a convex estimate of the mean function.

        Args:
            time: One or more ages. Past `end` the result is NaN.
        """
        time = np.maximum(np.asarray(time, float), 0.0)
        totals = Steps(self.time, self.intensity).cumulative(time)
        return np.where(time <= self.end, totals, np.nan)[()]

    def _tabulate(self) -> Table:
        return Table(
            self._attributes("time", "intensity") | {"cumulative": self.cumulative(self.time)},
            title=f"Monotone estimate of the intensity, up to age {number(self.end, 6)}",
            headings={"time": "from"},
        )

    def to_dict(self) -> dict[str, Any]:
        return self._document(**self._tabulate().columns)


def monotone_intensity(data: Histories) -> MonotoneIntensity:
    """Estimate the intensity, supposing only that it does not fall with age.

    Repairs are taken to be minimal and PM to be perfect. The total-time-on-test map turns all
    systems into one, as in the method of Gilardoni and Colosimo.

    Args:
        data: Histories with failure times. Counts per interval are refused.

    Returns:
        A `MonotoneIntensity`.

    Example:
        >>> data = jrp.Histories.from_times([40, 70, 80, 95], end=100)
        >>> jrp.monotone_intensity(data)([20.0, 50.0, 90.0]).round(3).tolist()
        [0.0, 0.033, 0.08]
    """
    on_test = TimeOnTest(data)
    counts, exposure, lead = on_test.tally()
    steps, mapped = on_test.steps(counts, exposure), lead + np.append(0.0, np.cumsum(exposure))
    infinite = (
        f"Observation ends with a failure at age {number(on_test.end, 6)}, where the estimate is "
        "therefore infinite. That last step says nothing."
    )
    return MonotoneIntensity(
        *steps,
        end=on_test.end,
        failure_times=on_test.time,
        failures=counts,
        time_on_test=mapped[:-1],
        total_time_on_test=float(mapped[-1]),
        warnings=with_cautions(data.cautions, [infinite] if np.isinf(steps.intensity[-1]) else []),
    )
