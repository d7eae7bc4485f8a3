"""Reliability growth under the power law (Crow-AMSAA): the shape and the current MTBF."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxrepair._checks import check_level, normal_quantile
from jaxrepair._display import Result, Table, counted, listing, number, paragraph, sections
from jaxrepair.data.cautions import with_cautions
from jaxrepair.data.histories import Histories
from jaxrepair.data.spells import cut_spells, is_pm
from jaxrepair.errors import DataError
from jaxrepair.inference.mle.fit_record import FitRecord, check_usable
from jaxrepair.inference.mle.fitting import fit
from jaxrepair.models.dynamics.rows import check_histories

_Bounds = tuple[float, float]


@dataclasses.dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ReliabilityGrowth(Result):
    """The power law Λ(t) = (t/scale)^shape of a development test, and the MTBF it has reached.

    `reliability_growth` makes one.

    Attributes:
        failures: The number of failures.
        time: The latest time in the data, at which the MTBF is given.
        shape, scale: The maximum-likelihood estimates.
        corrected_shape: The shape without its small-sample bias. It is NaN with late entries or
            counts.
        shape_lower, shape_upper: The confidence bounds of the shape.
        mtbf: The current MTBF of one system, which is 1/λ(time).
        corrected_mtbf: The same with the corrected shape.
        lower, upper: The confidence bounds of the MTBF.
        level: The confidence level.
        method: How the bounds were found.
        warnings: What is only approximate, and other caveats.
    """

    failures: int
    time: float
    scale: float
    shape: float
    corrected_shape: float
    shape_lower: float
    shape_upper: float
    mtbf: float
    corrected_mtbf: float
    lower: float
    upper: float
    level: float
    method: str
    warnings: tuple[str, ...]

    @property
    def growth_rate(self) -> float:
        """Duane's slope, 1 - shape: positive when reliability grows."""
        return 1 - self.shape

    def _tabulate(self) -> Table:
        rows = [
            ("shape", self.shape, self.corrected_shape, self.shape_lower, self.shape_upper),
            ("mtbf", self.mtbf, self.corrected_mtbf, self.lower, self.upper),
        ]
        names = ["quantity", "estimate", "corrected", "lower", "upper"]
        return Table.of_rows(names, rows, index=True, level=self.level, headings={"quantity": ""})

    def summary(self) -> str:
        title = (
            f"Reliability growth over {counted(self.failures, 'failure')}, to time {self.time:g}"
        )
        if self.shape_upper < 1:
            verdict = f"Reliability is growing, at the rate {number(self.growth_rate, 3)}."
        elif self.shape_lower > 1:
            verdict = "Reliability is declining."
        elif math.isnan(self.shape_lower):
            verdict = "The data do not determine the shape; see the warnings."
        else:
            verdict = "The shape's interval includes 1, so reliability may not be changing."
        return sections(
            title, self._tabulate(), paragraph(f"{verdict} The bounds are {self.method}.")
        )

    def to_dict(self) -> dict[str, Any]:
        return self._document(growth_rate=self.growth_rate)


def reliability_growth(data: Histories, *, level: float = 0.95) -> ReliabilityGrowth:
    """Measure reliability growth by the power law of Crow and AMSAA, with the MTBF now.

    One system, or several that ran from new to the same time, get Crow's exact bounds. For other
    fleets, late entries and counts the bounds are approximate. A PM does not restart the clock.

    Args:
        data: Histories with two or more failures, besides any that ends a record.
        level: The confidence level of the two-sided bounds.

    Returns:
        A `ReliabilityGrowth`.

    Example:
        >>> test = jrp.Histories.from_times([12, 30, 75, 160, 290, 480, 810], end=1000)
        >>> growth = jrp.reliability_growth(test)
        >>> round(growth.shape, 2), round(growth.mtbf)
        (0.48, 297)
    """
    from scipy.special import gammaincinv

    check_histories(data)
    check_level(level)
    spells, tails = cut_spells(data, renews=False), np.array([1 - level, 1 + level]) / 2
    starts, ends = spells.start[spells.observed], spells.end[spells.observed]
    failed = np.asarray(data.failed & data.observed)
    closing = spells.closing(failed, with_ties=False)
    if data.num_failures - closing.sum() < 2:
        raise DataError(
            "Reliability growth needs two or more failures, besides any that ends a record."
        )
    if (at_zero := np.asarray(data.failed) & (np.asarray(data.time) == 0)).any():
        raise DataError(
            f"Row {listing(np.asarray(data.source_row)[at_zero])}: a power law cannot have a "
            "failure at time zero. Give its time, or leave the row out."
        )
    failures, time, warnings = data.num_failures, float(ends.max()), []
    if is_pm(data).any():
        warnings.append(
            "PM is taken to change nothing here: growth is measured on the whole clock."
        )
    # Given its count, each spell's ln(end/age) are exponential with the shape as their rate.
    from_new = data.count is None and not starts.any()
    inside = failed & ~closing
    used, logs = inside.sum(), np.log(spells.end[spells.spell[inside]] / spells.age[inside]).sum()
    if from_new and logs == 0:
        raise DataError("All failures are at the very end of the record, so no shape fits them.")

    to_failure = closing.any()
    alike = np.all(ends == time) and (ends.size == 1 or not to_failure)
    if from_new and alike:
        shape, systems = failures / logs, ends.size
        scale, mtbf = time * (systems / failures) ** (1 / shape), systems * time / failures / shape
        pivot = _after_failure if to_failure else _after_time
        bounds = mtbf * failures**2 / np.array(pivot(failures, tails[0]))
        method = f"exact, for a test that ends at a {'failure' if to_failure else 'set time'}"
    else:
        power_law = fit("nhpp", data, pm="same", covariates=[])
        check_usable(power_law, "measure of growth")
        if power_law.status != "converged":
            warnings += power_law.warnings
        scale, shape = power_law.params["scale"], power_law.params["shape"]
        mtbf = scale / shape * (time / scale) ** (1 - shape)
        shape_bounds, bounds = np.array([[shape], [mtbf]]) * _wald_factors(power_law, time, level)
        method = "approximate for the MTBF, from the normal law of its logarithm"
    if from_new:
        corrected, shape_bounds = (used - 1) / logs, gammaincinv(used, tails) / logs
    else:
        corrected = math.nan
        warnings.append(
            "With late entries or counts no bias correction is known, and the shape's bounds are "
            "approximate."
        )
    return ReliabilityGrowth(
        failures=failures,
        time=time,
        scale=float(scale),
        shape=float(shape),
        corrected_shape=float(corrected),
        shape_lower=float(shape_bounds[0]),
        shape_upper=float(shape_bounds[1]),
        mtbf=float(mtbf),
        corrected_mtbf=float(mtbf * shape / corrected),
        lower=float(bounds[0]),
        upper=float(bounds[1]),
        level=level,
        method=method,
        warnings=with_cautions(data.cautions, warnings),
    )


def _wald_factors(power_law: FitRecord, time: float, level: float) -> np.ndarray:
    """The bounds of the shape and of the MTBF at `time`, as multiples of their estimates."""
    scale, shape = power_law.params["scale"], power_law.params["shape"]
    log_slopes = np.array([[0, 1 / shape], [shape / scale, -1 / shape - math.log(time / scale)]])
    errors = np.sqrt(np.diagonal(log_slopes @ power_law.covariance @ log_slopes.T))
    return np.exp(np.outer(errors, [-1, 1]) * normal_quantile(level))


def _after_failure(failures: int, tail: float) -> _Bounds:
    """The upper and lower limit of n²·(estimate/MTBF), a product of Gamma(n - 1) and Gamma(n)."""
    from scipy.special import gammainc, gammaincc, softmax

    logs = math.log(failures) + np.linspace(-24, 10, 600) / math.sqrt(failures)
    weights = softmax(failures * logs - np.exp(logs))
    return (
        _root(lambda at: tail - weights @ gammaincc(failures - 1, np.exp(at - logs)), failures),
        _root(lambda at: weights @ gammainc(failures - 1, np.exp(at - logs)) - tail, failures),
    )


def _after_time(failures: int, tail: float) -> _Bounds:
    """The same limits, of the x for which P(N = k | Σ ln(end/age)) ∝ x^k / (k!·(k - 1)!)."""
    from scipy.special import gammaln, softmax

    counts = np.arange(1, failures + 100 + 40 * math.isqrt(failures))
    log_weights = -gammaln(counts + 1) - gammaln(counts)

    def law(at: float) -> np.ndarray:
        return softmax(at * counts + log_weights)

    return (
        _root(lambda at: tail - law(at)[:failures].sum(), failures),
        _root(lambda at: law(at)[failures - 1 :].sum() - tail, failures),
    )


def _root(rising: Callable[[float], float], failures: int) -> float:
    from scipy.optimize import brentq

    centre = 2 * math.log(failures)
    return math.exp(brentq(rising, centre - 60, centre + 20, xtol=1e-13))
