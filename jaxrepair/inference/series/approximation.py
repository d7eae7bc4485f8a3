"""WARA as a stand-in for a superposition, and its errors beside those of a renewal process."""

import dataclasses
import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxrepair._checks import check_count
from jaxrepair._display import Result, Table, number
from jaxrepair._precision import float64
from jaxrepair._random import Seed, seed_number
from jaxrepair.data.histories import Histories
from jaxrepair.errors import DataError, JaxrepairWarning
from jaxrepair.inference.fits import Fit
from jaxrepair.inference.mle.fit_record import check_usable, own_warnings
from jaxrepair.inference.mle.fitting import fit as fit_model
from jaxrepair.inference.series.interval_samples import intervals_of
from jaxrepair.models.baselines.baseline import Baseline
from jaxrepair.models.processes import Process
from jaxrepair.theory import wara
from jaxrepair.theory.superposition.cox_law import CoxLaw
from jaxrepair.theory.superposition.parts import Parts, lives_of
from jaxrepair.theory.superposition.series_histories import Ends, pool, simulate

_Curve = Float[np.ndarray, " times"]
_ORDERS = np.arange(1.0, 5.0)
_STATISTICS = ("mean", "moment_2", "moment_3", "moment_4", "cv", "correlation")
_CURVES = ("survival", "survival_after_short", "survival_after_long")
_TIMES, _FEWEST = 61, 10


class _Description(NamedTuple):
    """The statistics and curves of one process, in the order of their names."""

    statistics: Float[np.ndarray, " statistics"]
    curves: Float[np.ndarray, "curves times"]


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Approximation(Result):
    """A WARA model fitted to a series system, and how near it and a renewal process come to it.

    The renewal process has the series system's distribution of intervals, but its intervals are
    independent.

    Attributes:
        fit: The WARA fit to the simulated or pooled history.
        parts: The life of each part, given or fitted.
        observed: Whether the target is a pooled record rather than the exact series system.
        values: For each of "target", "wara" and "renewal", a dict with the interval's `mean`,
            `moment_2` to `moment_4`, `cv` and `correlation` with the next interval.
        errors: For "wara" and "renewal", the relative error of each moment and of the cv, the
            difference in correlation, and the largest gap in each curve.
        quartiles: The target's first and third. An interval below the first is short, and one
            above the third is long.
        time: The times at which the curves are given.
        curves: For each process, a dict with the `survival` of any interval, and with
            `survival_after_short` and `survival_after_long` for one that follows such an interval.
        warnings: The caveats, with those of the fit.
    """

    fit: Fit
    parts: tuple[Baseline, ...]
    observed: bool
    values: dict[str, dict[str, float]]
    errors: dict[str, dict[str, float]]
    quartiles: tuple[float, float]
    time: _Curve
    curves: dict[str, dict[str, _Curve]]
    warnings: tuple[str, ...]
    _keys = ("fit", "observed", "values", "errors", "quartiles", "time", "curves")

    @property
    def model(self) -> Process:
        """The fitted WARA model."""
        return self.fit.model

    def _tabulate(self) -> Table:
        sources = self.values | {f"{name}_error": each for name, each in self.errors.items()}
        rows = (*_STATISTICS, *_CURVES)
        columns = {name: [x.get(row, math.nan) for row in rows] for name, x in sources.items()}
        forms = self.fit.params | self.model.baseline.other_forms() | self.model.rule.other_forms()
        shown = ", ".join(f"{name} {number(float(x))}" for name, x in forms.items())
        short, long = map(number, self.quartiles)
        key = (
            f"The target is the {'pooled record' if self.observed else 'exact superposition'}. "
            "Errors are relative, except for the correlation (a difference) and the survivals "
            f"(the largest gap). Short is up to {short}, and long is over {long}."
        )
        title = f"WARA approximation of {len(self.parts)} in series: {shown}"
        return Table({"quantity": rows, **columns}, index=True, title=title, note=key)


@float64
def approximate(parts: Parts, *, events: int = 100_000, seed: Seed = 0) -> Approximation:
    """Fit WARA to simulated failures of a series system, and compare it with the exact system.

    Args:
        parts: A list with the life of each part: a baseline, or a renewal model or fit.
        events: The number of failures to simulate. The fit's sampling error falls with the square
            root of this; Dijoux and Liu use a million.
        seed: A whole number or a JAX key.

    Returns:
        An `Approximation`.

    Example:
        >>> parts = [jrp.Weibull(100.0, 2.5)] * 3
        >>> rough = jrp.superposition.approximate(parts, events=100)
        >>> round(rough.values["target"]["mean"], 1), rough.values["wara"]["correlation"] < 0
        (29.6, True)
    """
    check_count("events", events, least=_FEWEST)
    return _compare(
        simulate(parts, events=events, seed=seed_number(seed)), lives_of(parts), None, []
    )


@float64
def approximate_observed(data: Histories, *, ends: Ends = "respect") -> Approximation:
    """Fit WARA to the pooled failures of the data's systems, and compare it with what was seen.

    The renewal process in the comparison comes from a Weibull fitted to each system.

    Args:
        data: The histories, with one system for each part.
        ends: As in `pool`.

    Returns:
        An `Approximation`.

    Example:
        >>> planes = jrp.datasets.load("boeing_three")
        >>> result = jrp.superposition.approximate_observed(planes, ends="ignore")
        >>> round(result.values["wara"]["mean"], 1)
        33.4
    """
    pooled = pool(data, ends=ends)
    found = intervals_of(pooled)
    sample = found.length[found.complete]
    if sample.size < _FEWEST:
        raise DataError(
            f"The pooled history has {sample.size} times between failures, but a comparison needs "
            f"{_FEWEST}. Leave out the system with the shortest record."
        )
    lives, notes = [], list(pooled.notes)
    for index, label in enumerate(data.systems):
        own = data.select([index])
        if own.num_failures < 2:
            raise DataError(
                f"System {label!r} has too few failures for a Weibull of its own. Leave it out, "
                "or fit 'kijima2' to the pooled data, which needs none."
            )
        part = fit_model("renewal", own, covariates=[])
        check_usable(part, f"life for system {label!r}")
        lives.append(part.model.baseline)
        notes += [f"System {label}: {x}" for x in own_warnings(part) if x not in data.notes]
    return _compare(pooled, tuple(lives), sample, notes)


def _compare(
    history: Histories, lives: tuple[Baseline, ...], sample: np.ndarray | None, notes: list[str]
) -> Approximation:
    fit = fit_model("kijima2", history)
    check_usable(fit, "approximation")
    after = None
    if fit.params["q"] == 1:
        after = history.num_failures // 2
        notes.append(
            "The fit is minimal repair (q = 1), which has no stationary regime. WARA's figures "
            f"are for the middle of the history, after {after:,} repairs."
        )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", JaxrepairWarning)
        law = CoxLaw(lives)
        levels = np.array([0.25, 0.75, 0.995])
        short, long, last = law.quantile(levels) if sample is None else np.quantile(sample, levels)
        time = np.linspace(0.0, last, _TIMES)
        survival, moments = law.survival(time), law.moment(_ORDERS)
        renewal = _describe(moments, 0.0, survival, lambda lower, upper: survival, short, long)
        if sample is None:
            target = _describe(
                moments,
                law.correlation(),
                survival,
                lambda lower, upper: law.conditional_survival(time, lower, upper),
                short,
                long,
            )
        else:
            target = _describe_sample(sample, time, short, long)
        fitted = _describe(
            wara.interval_moment(fit, _ORDERS, after),
            wara.correlation(fit, 1, after),
            wara.interval_survival(fit, time, after),
            lambda lower, upper: wara.conditional_survival(
                fit, time, after, longer_than=lower, shorter_than=upper
            ),
            short,
            long,
        )
    notes += [str(each.message) for each in caught]
    described = {"target": target, "wara": fitted, "renewal": renewal}
    return Approximation(
        fit=fit,
        parts=lives,
        observed=sample is not None,
        values={k: _named(_STATISTICS, x.statistics.tolist()) for k, x in described.items()},
        errors={name: _errors(described[name], target) for name in ("wara", "renewal")},
        quartiles=(float(short), float(long)),
        time=time,
        curves={name: _named(_CURVES, each.curves) for name, each in described.items()},
        warnings=tuple(dict.fromkeys([*notes, *fit.warnings])),
    )


def _describe(
    moments: np.ndarray,
    correlation: float,
    survival: _Curve,
    given_previous: Callable[[float, float], _Curve],
    short: float,
    long: float,
) -> _Description:
    cv = math.sqrt(max(moments[1] / moments[0] ** 2 - 1, 0.0))
    curves = [survival, given_previous(0.0, short), given_previous(long, math.inf)]
    return _Description(np.array([*moments, cv, correlation]), np.array(curves))


def _describe_sample(sample: np.ndarray, time: _Curve, short: float, long: float) -> _Description:
    previous, following = sample[:-1], sample[1:]
    if short == 0 or not np.any(previous > long):
        raise DataError(
            "So many pooled intervals are equal that their quartiles mark off no short or long "
            "ones. Fit 'kijima2' to the pooled data instead, or record the times more finely."
        )

    def survival(chosen: np.ndarray) -> _Curve:
        return 1 - np.searchsorted(np.sort(chosen), time, side="right") / chosen.size

    def given_previous(lower: float, upper: float) -> _Curve:
        return survival(following[((previous > lower) | (lower == 0)) & (previous <= upper)])

    moments = np.mean(sample[:, None] ** _ORDERS, axis=0)
    correlation = np.corrcoef(previous, following)[0, 1]
    return _describe(moments, correlation, survival(sample), given_previous, short, long)


def _errors(approximation: _Description, target: _Description) -> dict[str, float]:
    with np.errstate(invalid="ignore"):  # A heavy-tailed part may have infinite moments.
        differences = approximation.statistics - target.statistics
        differences[:-1] /= target.statistics[:-1]
    gaps = np.max(np.abs(approximation.curves - target.curves), axis=1)
    return _named((*_STATISTICS, *_CURVES), np.append(differences, gaps).tolist())


def _named(names: tuple[str, ...], values: Any) -> dict[str, Any]:
    return dict(zip(names, values, strict=True))
