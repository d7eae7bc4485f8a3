"""The result of a simulation study."""

import dataclasses
import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxrepair._display import Result, Table, counted, number, paragraph, sections
from jaxrepair.inference.resampling.bootstrapping import count_statuses, describe_statuses

if TYPE_CHECKING:
    import pandas as pd


class Rate(NamedTuple):
    """A share of the replicates, with its Monte Carlo standard error."""

    estimate: float
    se: float


def rate_of(outcomes: np.ndarray) -> Rate:
    """From ones and zeros, with NaN for the replicates that do not count."""
    kept = outcomes[~np.isnan(outcomes)]
    if not kept.size:
        return Rate(math.nan, math.nan)
    share = float(kept.mean())
    return Rate(share, math.sqrt(share * (1 - share) / kept.size))


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class SimulationStudy(Result):
    """How the refits of simulated data sets compare with the truth. `simulation_study` makes one.

    `to_frame` has a row for each parameter and quantity, with the bias, RMSE and coverage. Columns
    that end in `_mcse` are Monte Carlo errors. `sd` is the spread of the estimates, and `mean_se`
    is what the fits say that it is.

    The members that describe the test are None if no `null` was given.

    Attributes:
        model: The name of the fitted model.
        null: The name of the null model.
        level: The confidence level. The test is at 1 - `level`.
        truth: The true value of each parameter and quantity.
        statuses: The status of each replicate's fit.
        statistics: The likelihood-ratio statistic of each replicate.
        critical_value: The statistic above which the test rejects.
        law: The distribution from which that value comes, in words.
        power: How often the test rejects on data from the true model, as a named pair of
            `estimate` and `se`.
        size: How often it rejects on data from the null, as the same kind of pair.
        warnings: How many replicates had no maximum, and other caveats.
    """

    model: str
    level: float
    truth: dict[str, float]
    _estimates: np.ndarray
    _errors: np.ndarray
    _covered: np.ndarray
    statuses: np.ndarray
    null: str | None
    statistics: np.ndarray | None
    critical_value: float | None
    law: str | None
    power: Rate | None
    size: Rate | None
    warnings: tuple[str, ...]

    _keys = ("model", "draws", "level", "null", "law", "critical_value")

    @property
    def draws(self) -> int:
        """The number of replicates."""
        return len(self.statuses)

    @property
    def estimates(self) -> "pd.DataFrame":
        """A row per replicate: estimates, their errors as `shape_se`, status and statistic."""
        columns = dict(zip(self.truth, self._estimates.T, strict=True))
        columns |= {f"{name}_se": x for name, x in zip(self.truth, self._errors.T, strict=True)}
        test = {} if self.statistics is None else {"statistic": self.statistics}
        return Table(columns | {"status": self.statuses} | test).frame()

    def _scores(self) -> dict[str, dict[str, float]]:
        columns = zip(self._estimates.T, self._errors.T, self._covered.T, strict=True)
        return {
            name: _score(true, *each)
            for (name, true), each in zip(self.truth.items(), columns, strict=True)
        }

    def _tabulate(self) -> Table:
        rows = [{"parameter": name} | scores for name, scores in self._scores().items()]
        return Table.of_records(rows, index=True)

    def to_dict(self) -> dict[str, Any]:
        rates = {key: x and x._asdict() for key, x in self._attributes("power", "size").items()}
        statuses = count_statuses(self.statuses)
        return self._document(statuses=statuses, params=self._scores(), **rates)

    def summary(self) -> str:
        def with_error(value: float, error: float) -> str:
            return f"{number(value, 3)} ({number(error, 2)})" if math.isfinite(error) else "-"

        scored = ("bias", "rmse", "coverage")
        rows = [
            [name, x["true"], x["mean"], x["median"]]
            + [with_error(x[key], x[f"{key}_mcse"]) for key in scored]
            for name, x in self._scores().items()
        ]
        header = ["parameter", "true", "mean", "median", "bias", "RMSE"]
        scores = Table.of_rows([*header, f"coverage of {100 * self.level:g}%"], rows)
        title = (
            f"Simulation study of {self.model}, {counted(self.draws, 'replicate')}: "
            f"{describe_statuses(self.statuses)}"
        )
        closing = "Monte Carlo standard errors are in brackets."
        if self.power is not None:
            size = "" if self.size is None else f", size {with_error(*self.size)}"
            closing = (
                f"Test of {self.null} at {100 * (1 - self.level):g}%, by {self.law}: "
                f"power {with_error(*self.power)}{size}. {closing}"
            )
        return sections(title, scores, paragraph(closing))


def _score(
    true: float, estimates: np.ndarray, errors: np.ndarray, covered: np.ndarray
) -> dict[str, float]:
    kept, errors = estimates[~np.isnan(estimates)], errors[~np.isnan(errors)]
    sample = kept if kept.size > 1 else np.full(2, np.nan)
    root, coverage = math.sqrt(sample.size), rate_of(covered)
    # An estimate may be infinite, and then so is the mean.
    with np.errstate(all="ignore"):
        squares, spread = (sample - true) ** 2, sample.std(ddof=1)
        rmse = np.sqrt(squares.mean())
        scores = {
            "true": true,
            "mean": sample.mean(),
            "median": np.median(sample),
            "bias": sample.mean() - true,
            "bias_mcse": spread / root,
            "sd": spread,
            "mean_se": errors.mean() if errors.size else np.nan,
            "rmse": rmse,
            "rmse_mcse": squares.std(ddof=1) / (2 * rmse * root),
            "coverage": coverage.estimate,
            "coverage_mcse": coverage.se,
        }
    return {key: float(x) for key, x in scores.items()} | {"replicates": kept.size}
