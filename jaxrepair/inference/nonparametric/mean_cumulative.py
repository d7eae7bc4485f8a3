"""The mean cumulative number of failures per system, and their cost, with no model."""

import dataclasses

import numpy as np
from jaxtyping import Float, Int

from jaxrepair._checks import check_level, normal_quantile
from jaxrepair._display import Result, Table, counted, number, sections
from jaxrepair._precision import Values
from jaxrepair.data.cautions import with_cautions
from jaxrepair.data.histories import Histories
from jaxrepair.data.spells import cut_spells, is_pm
from jaxrepair.errors import ModelError
from jaxrepair.inference.nonparametric.stop_kinds import completed, has_amounts
from jaxrepair.models.dynamics.rows import check_histories

_PerTime = Float[np.ndarray, " times"]
_ROWS_SHOWN, _FEW_SYSTEMS = 25, 10


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class MeanCumulative(Result):
    """The mean number of failures per system up to each age. `mcf` makes one.

    It is a step function. Call it with any times for its values, which are NaN past `end`.

    Attributes:
        time: The ages at which it rises.
        mcf: Its value at each of those ages.
        se: The standard error of that value.
        lower, upper: Pointwise confidence limits, which are symmetric in the logarithm.
        at_risk: How many systems were under observation at each age.
        failures: How many failures came at each age.
        end: The greatest age observed, past which nothing is known.
        since: Where the clock starts, which is "new" or "pm".
        level: The confidence level.
        cost: If the log has costs, another `MeanCumulative` for the cost of all orders, planned
            ones included. Otherwise it is None.
        warnings: Where the errors are too small, and other caveats.
    """

    time: _PerTime
    mcf: _PerTime
    se: _PerTime
    lower: _PerTime
    upper: _PerTime
    at_risk: Int[np.ndarray, " times"]
    failures: Int[np.ndarray, " times"]
    end: float
    since: str
    level: float
    warnings: tuple[str, ...]
    cost: "MeanCumulative | None" = None
    _of: str = "failures"

    def __call__(self, time: Values) -> Values:
        steps = np.append(0.0, self.mcf)[np.searchsorted(self.time, time, side="right")]
        return np.where(np.asarray(time) <= self.end, steps, np.nan)[()]

    def _tabulate(self) -> Table:
        columns = self._attributes("time", "mcf", "se", "lower", "upper", "at_risk", "failures")
        formats = {"time": lambda time: number(time, 6)}
        return Table(columns, level=self.level, headings={"at_risk": "at risk"}, formats=formats)

    def summary(self) -> str:
        return sections(self._steps_text(), self.cost.summary() if self.cost else None)

    def _steps_text(self) -> str:
        clock = "new" if self.since == "new" else "the last PM"
        title = f"Mean cumulative {self._of} per system, by time since {clock}"
        if not self.time.size:
            return f"{title}: zero up to {number(self.end, 6)}."
        shown = np.unique(np.linspace(0, self.time.size - 1, _ROWS_SHOWN).round().astype(int))
        note = (
            f"These are {shown.size} of {self.time.size:,} steps; --json and to_frame() have all."
        )
        steps = self._tabulate().only("time", "mcf", "se", "lower", "upper", "at_risk").take(shown)
        return steps.styled(title=title, note=note if shown.size < self.time.size else "").text()


def mcf(data: Histories, *, since: str = "new", level: float = 0.95) -> MeanCumulative:
    """Estimate the mean cumulative number of failures per system, with no model.

    This is Nelson's estimate, with the robust standard errors of Lawless and Nadeau. A system is
    at risk after its entry, up to and including its end, and not while it is unobserved. One system
    alone gets the errors of a Poisson process.

    Args:
        data: The histories.
        since: "new" for each system's own clock, or "pm" to restart it at each preventive action.
        level: The confidence level of the pointwise limits.

    Returns:
        A `MeanCumulative`.

    Example:
        >>> curve = jrp.mcf(jrp.datasets.load("boeing_three"))
        >>> curve([500.0, 1000.0]).round(2).tolist()
        [5.67, 11.33]
    """
    check_histories(data)
    check_level(level)
    if since not in ("new", "pm"):
        raise ModelError(f"since is {since!r}. Choose new or pm.")
    counted_curve = _curve(data, since, level)
    if not has_amounts(data.cost):
        return counted_curve
    costs, missing = completed(data, data.cost, "cost")
    spent = _curve(data, since, level, costs)
    warnings = (*spent.warnings, *missing)
    return dataclasses.replace(counted_curve, cost=dataclasses.replace(spent, warnings=warnings))


def _curve(
    data: Histories, since: str, level: float, costs: Float[np.ndarray, " rows"] | None = None
) -> MeanCumulative:
    """Of the failures, or else of these costs."""
    spells = cut_spells(data, is_pm(data) & (since == "pm"))
    amounts = np.asarray(data.failures) if costs is None else costs
    seen = np.asarray(data.observed) | (amounts != 0)
    rows = spells.life, spells.previous_age, spells.age, amounts, np.asarray(data.failures)
    unit, start, stop, amounts, failures = (column[seen] for column in rows)
    time = np.unique(stop[amounts != 0])
    # Each row is at risk at time[low:high].
    low, high = np.searchsorted(time, [start, stop], side="right")
    low -= _fails_on_entry(unit, start, stop, amounts != 0, time)

    def while_open(values: np.ndarray | None, opens: np.ndarray, closes: np.ndarray) -> _PerTime:
        changes = np.bincount(opens, values, time.size + 1)
        return np.cumsum(changes - np.bincount(closes, values, time.size + 1))[:-1]

    at_risk = while_open(None, low, high)
    closing = np.maximum(high - 1, 0)
    counts, squares, failed = (
        np.bincount(closing, column, time.size + 1)[:-1]
        for column in (amounts, amounts**2, failures * (amounts != 0))
    )
    mean = np.cumsum(counts / at_risk)
    units, warnings = np.unique(unit).size, []
    if units > 1:
        # The variance sums, over units, the square of a running residual: the unit's failures
        # less those expected, each over the number at risk. Within a row only the drift moves it.
        drift = np.append(0.0, np.cumsum(counts / at_risk**2))
        change = amounts / np.append(at_risk, 1)[closing] - (drift[high] - drift[low])
        before = np.cumsum(change) - change
        before -= before[np.searchsorted(unit, unit)]
        lifted, ends = before + drift[low], np.maximum(closing, low)
        variance = (
            while_open(change * (2 * before + change), closing, np.full(unit.size, time.size))
            + while_open(lifted**2 - before**2, low, ends)
            - 2 * drift[1:] * while_open(lifted, low, ends)
            + drift[1:] ** 2 * while_open(None, low, ends)
        )
    else:
        variance = np.cumsum((counts if costs is None else squares) / at_risk**2)
        warnings.append("One system shows no spread, so the errors suppose a Poisson process.")
    if 1 < units < _FEW_SYSTEMS and time.size:
        warnings.append(f"With only {counted(units, 'system')}, the errors tend to be too small.")
    elif units > 1 and np.any(at_risk == 1):
        warnings.append(
            "At some failures a single system is under observation, first at time "
            f"{number(time[at_risk == 1][0])}. There the curve is less certain than its band shows."
        )
    if data.count is not None:
        warnings.append("Failures that were only counted are placed at their interval's end.")
    if (unseen := _first_unseen(start, stop)) is not None:
        warnings.append(
            f"No system was observed from {number(unseen[0], 6)} to {number(unseen[1], 6)}, so the "
            "curve lacks the failures of that stretch."
        )
    error = np.sqrt(np.maximum(variance, 0.0))
    if costs is None:
        factor = np.exp(normal_quantile(level) * error / mean)
        lower, upper = mean / factor, mean * factor
    else:
        lower, upper = _cost_limits(mean, error, units, level)
    return MeanCumulative(
        *(time, mean, error, lower, upper, at_risk, failed.astype(int)),
        end=float(stop.max(initial=0.0)),
        since=since,
        level=level,
        warnings=with_cautions(data.cautions, warnings),
        _of="failures" if costs is None else "cost",
    )


def _cost_limits(
    mean: _PerTime, error: _PerTime, units: int, level: float
) -> tuple[_PerTime, _PerTime]:
    """By Student's law, and symmetric in the logarithm unless credits bring the mean near zero."""
    from scipy.special import stdtrit

    reach = error * (stdtrit(units - 1, (1 + level) / 2) if units > 1 else normal_quantile(level))
    positive = mean * (1 + 1e-9) > error
    factor = np.exp(np.divide(reach, mean, out=np.zeros(mean.size), where=positive))
    # Where one order makes up the mean, the logarithm would put the upper limit beyond all reason.
    upper = np.minimum(mean * factor, mean + 2 * reach)
    return np.where(positive, mean / factor, mean - reach), np.where(positive, upper, mean + reach)


def _fails_on_entry(
    unit: np.ndarray, start: np.ndarray, stop: np.ndarray, failures: np.ndarray, time: _PerTime
) -> np.ndarray:
    """The rows that open a stretch of observation and are at risk at its very first instant."""
    opens = (np.diff(unit, prepend=-1) != 0) | (start != np.roll(stop, 1))
    stretch = np.cumsum(opens) - 1
    at_once = np.bincount(stretch, failures * (stop == start[opens][stretch]))[stretch] > 0
    return opens & (at_once | ((start == 0) & np.any(time == 0)))


def _first_unseen(start: np.ndarray, stop: np.ndarray) -> tuple[float, float] | None:
    order = np.argsort(start)
    covered = np.maximum.accumulate(np.append(0.0, stop[order]))[:-1]
    holes = np.flatnonzero(start[order] > covered)
    return (covered[holes[0]], start[order][holes[0]]) if holes.size else None
