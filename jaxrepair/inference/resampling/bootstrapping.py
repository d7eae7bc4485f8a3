"""The bootstrap: intervals from refits, and the simulated law of a likelihood ratio."""

import dataclasses
import math
import statistics
import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import ArrayLike, Float

from jaxrepair._checks import check_level
from jaxrepair._display import Result, Table, counted, listing, printable, sections
from jaxrepair._precision import float64
from jaxrepair._random import Seed
from jaxrepair.errors import JaxrepairError, JaxrepairWarning, ModelError
from jaxrepair.inference.mle.fit_record import FitRecord, Intervals, check_usable
from jaxrepair.inference.mle.intervals import Estimate
from jaxrepair.inference.mle.search.solutions import STATUSES, UNBOUNDED, Solution
from jaxrepair.inference.resampling import replicates
from jaxrepair.models.processes import Process

if TYPE_CHECKING:
    import pandas as pd

_METHODS = {"parametric": "Parametric bootstrap", "systems": "Bootstrap by system"}
# A bootstrap of n systems understates the variance by a share of 1/n, and ignores its own error.
_FEW_SYSTEMS = 20


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Bootstrap(Result):
    """Refits of a model to replicates of its data. `bootstrap` makes one.

    Its intervals are percentiles of the replicates. Those with no maximum are left out.

    Attributes:
        fit: The fit to the real data.
        method: "parametric" or "systems".
        values: The estimates, with a row for each replicate and the columns in the order of
            `fit.free`. A replicate with no maximum has NaN.
        statuses: The status of each replicate's fit.
        warnings: How many replicates had no maximum, and other caveats.
    """

    fit: FitRecord
    method: str
    values: Float[np.ndarray, "draws free"]
    statuses: np.ndarray
    warnings: tuple[str, ...]

    _keys = ("method", "draws")

    @property
    def draws(self) -> int:
        """The number of replicates."""
        return len(self.statuses)

    def confint(self, *, level: float = 0.95, bias_corrected: bool = False) -> Intervals:
        """An interval (lower, upper) for each estimated parameter, by name.

        Any caveats are raised as a `JaxrepairWarning`.

        Args:
            level: The confidence level.
            bias_corrected: Whether to move the percentiles by how far the replicates lie to one
                side of the estimate (Efron's BC). That covers better where the estimator is
                biased, as a shape is on few failures.
        """
        found = self._of_parameters(level, bias_corrected)
        for caveat in found.warnings:
            warnings.warn(caveat, JaxrepairWarning, stacklevel=2)
        ends = zip(found.lower.tolist(), found.upper.tolist(), strict=True)
        return dict(zip(self.fit.free, ends, strict=True))

    @float64
    def estimate(
        self,
        function: Callable[[Process], ArrayLike],
        *,
        level: float = 0.95,
        bias_corrected: bool = False,
    ) -> Estimate:
        """An `Estimate` of a function of the model, from its value on each replicate.

        Args:
            function: Any Python function from a model to a number or an array. Its value may be
                infinite.
            level, bias_corrected: As in `confint`.
        """
        check_level(level)
        centre = np.asarray(function(self.fit.model), float)
        kept = self._kept()
        sample, caveats, reason = np.full((len(kept), *centre.shape), np.nan), self.warnings, ""
        for index, values in enumerate(kept):
            try:
                sample[index] = function(self.fit.space.model_at(values))
            except JaxrepairError as error:
                reason = f" For one of them: {error}"
        if lost := np.isnan(sample).any(axis=tuple(range(1, sample.ndim))).sum():
            caveats += (
                f"The function has no value on {counted(lost, 'replicate')}, left out.{reason}",
            )
        return _summarised(centre, sample, level, bias_corrected, caveats)

    def _kept(self) -> np.ndarray:
        return self.values[np.isin(self.statuses, STATUSES[:UNBOUNDED])]

    def _of_parameters(self, level: float, bias_corrected: bool) -> Estimate:
        check_level(level)
        return _summarised(
            self.fit.solution.values, self._kept(), level, bias_corrected, self.warnings
        )

    def _tabulate(self, level: float = 0.95, bias_corrected: bool = False) -> Table:
        columns = self._of_parameters(level, bias_corrected)._tabulate().columns
        return Table({"parameter": self.fit.free, **columns}, index=True, level=level)

    def to_frame(self, *, level: float = 0.95, bias_corrected: bool = False) -> "pd.DataFrame":
        """A row for each estimated parameter, with its standard error and interval.

        Args:
            level, bias_corrected: As in `confint`.
        """
        return self._tabulate(level, bias_corrected).frame()

    def to_dict(self, *, level: float = 0.95, bias_corrected: bool = False) -> dict[str, Any]:
        """The estimates, errors, intervals and counts of statuses, as plain JSON values.

        Args:
            level, bias_corrected: As in `confint`.
        """
        found, names = self._of_parameters(level, bias_corrected), self.fit.free
        return self._document(
            model=self.fit.name,
            statuses=count_statuses(self.statuses),
            params=dict(zip(names, found.estimate, strict=True)),
            se=dict(zip(names, found.se, strict=True)),
            level=level,
            intervals=dict(zip(names, np.c_[found.lower, found.upper], strict=True)),
            warnings=found.warnings,
        )

    def summary(self, *, level: float = 0.95, bias_corrected: bool = False) -> str:
        """The counts of statuses, and the estimates with their errors and intervals.

        Args:
            level, bias_corrected: As in `confint`.
        """
        title = (
            f"{_METHODS[self.method]} of {self.fit.name}, {counted(self.draws, 'replicate')}: "
            f"{describe_statuses(self.statuses)}"
        )
        return sections(printable(title), self._tabulate(level, bias_corrected))


def count_statuses(statuses: np.ndarray) -> dict[str, int]:
    return {status: int(np.sum(statuses == status)) for status in STATUSES}


def describe_statuses(statuses: np.ndarray) -> str:
    return listing(f"{count:,} {name}" for name, count in count_statuses(statuses).items() if count)


def _summarised(
    centre: np.ndarray,
    sample: np.ndarray,
    level: float,
    bias_corrected: bool,
    caveats: tuple[str, ...],
) -> Estimate:
    found = np.full((3, *centre.shape), np.nan)
    for place in np.ndindex(centre.shape):
        ordered = np.sort(sample[:, *place])
        ordered = ordered[~np.isnan(ordered)]
        if ordered.size > 1:
            error = ordered.std(ddof=1) if np.isfinite(ordered).all() else math.inf
            found[:, *place] = error, *_percentiles(ordered, centre[place], level, bias_corrected)
    if (len(sample) + 1) * (1 - level) / 2 < 1 - 1e-9:
        caveats += (
            f"{counted(len(sample), 'usable replicate')} cannot place the ends of a "
            f"{100 * level:g}% interval, so their whole range is given. Raise draws.",
        )
    error, lower, upper = found
    return Estimate(centre[()], error, lower, upper, level, caveats)


def _percentiles(
    ordered: np.ndarray, centre: np.ndarray, level: float, bias_corrected: bool
) -> np.ndarray:
    """Order statistics, rounded outwards; interpolation would fail on infinite values."""
    normal, size = statistics.NormalDist(), ordered.size
    shift = 0.0
    # Replicates that equal the estimate mean that it is on a bound, where no correction holds.
    if bias_corrected and np.mean(ordered == centre) < 0.05:
        shift = 2 * normal.inv_cdf((np.sum(ordered < centre) + 0.5) / (size + 1))
    low, high = (
        (size + 1) * normal.cdf(shift + side * normal.inv_cdf((1 + level) / 2)) for side in (-1, 1)
    )
    return ordered[np.clip([math.floor(low + 1e-9), math.ceil(high - 1e-9)], 1, size) - 1]


def bootstrap(
    fit: FitRecord,
    *,
    method: str = "parametric",
    draws: int = 999,
    seed: Seed = 0,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Bootstrap:
    """Refit the model to replicates of its data, each with the global search of `fit`.

    Args:
        fit: A fit that has a maximum.
        method: "parametric" simulates the fitted model, with each system's own planned stops,
            covariates and end. A system that was observed to a failure keeps its number of
            failures. "systems" draws whole systems with replacement, and so does not trust the
            model, but it needs about 20 systems.
        draws: How many replicates to fit.
        seed: A whole number or a JAX key. The same seed gives the same result.
        executor: Any `concurrent.futures` executor. By default there is a thread for each core.
        progress: Whether to show a bar on standard error. By default it shows on a long run at a
            terminal.

    Returns:
        A `Bootstrap`.

    Example:
        >>> fit = jrp.fit("kijima2", jrp.datasets.load("transformers"))
        >>> lower, upper = jrp.bootstrap(fit, draws=99).confint(level=0.9)["shape"]
        >>> 1 < lower < fit.params["shape"] < upper
        True
    """
    check_usable(fit, "bootstrap")
    if method not in _METHODS:
        raise ModelError(f"There is no method {method!r}. Choose parametric or systems.")
    if method == "systems" and fit.data.num_systems < 2:
        raise ModelError(
            'Resampling one system gives the same data every time. Use method="parametric".'
        )
    source = (
        replicates.resampled(fit.data)
        if method == "systems"
        else replicates.simulated_like(fit.model, fit.data)
    )
    analyse = replicates.refits(fit.space)
    found = replicates.replicate(source, analyse, draws, seed, executor, progress)
    values = np.where(found.status[:, None] < UNBOUNDED, found.values, np.nan)
    statuses = np.array(STATUSES)[found.status]
    caveats = replicate_caveats(fit.free, found)
    if method == "systems" and fit.data.num_systems < _FEW_SYSTEMS:
        caveats.append(
            f"Resampling only {fit.data.num_systems} systems gives intervals that are too narrow. "
            'Compare with method="parametric".'
        )
    return Bootstrap(fit, method, values, statuses, tuple(caveats))


def replicate_caveats(names: tuple[str, ...], found: Solution) -> list[str]:
    """How many refits have no maximum, and how many leave a parameter undetermined."""
    caveats, draws, usable = [], len(found.status), found.status < UNBOUNDED
    if lost := draws - usable.sum():
        kinds = describe_statuses(np.array(STATUSES)[found.status[~usable]])
        caveats.append(
            f"{lost:,} of {counted(draws, 'replicate')} had no maximum ({kinds}) and are left out. "
            "Such data sets tend to be the extreme ones, so the spread is understated."
        )
    flat = zip(names, found.flat[usable].sum(axis=0), strict=True)
    if vague := [f"{name} in {count:,}" for name, count in flat if count]:
        caveats.append(
            f"Some of the {draws:,} replicates could not determine a parameter "
            f"({listing(vague)}). Its value there is arbitrary, and is counted like the others."
        )
    return caveats


def likelihood_ratios(
    null: FitRecord,
    fit: FitRecord,
    draws: int,
    seed: Seed,
    executor: Executor | None,
    progress: bool | None,
    *,
    enough: Callable[[np.ndarray], bool] | None = None,
) -> Float[np.ndarray, " draws"]:
    """The statistic on data simulated from `null`; NaN where either model has no maximum."""
    source = replicates.simulated_like(null.model, fit.data)
    if fit.space.parts and not null.space.parts:
        source = replicates.with_modes(source, fit.data, fit.model.modes)
    analyse = replicates.ratios(null.space, fit.space)
    return replicates.replicate(source, analyse, draws, seed, executor, progress, enough=enough)
