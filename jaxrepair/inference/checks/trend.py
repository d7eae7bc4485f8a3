"""Classical tests of whether failures come more, or less, often as systems age."""

import math

import numpy as np

from jaxrepair._display import counted, listing
from jaxrepair.data.cautions import with_cautions
from jaxrepair.data.histories import Histories
from jaxrepair.data.spells import Spells, cut_spells, is_pm
from jaxrepair.errors import DataError, ModelError
from jaxrepair.inference.checks.complete_gaps import complete_gaps, irregularity, shortening
from jaxrepair.inference.checks.hypotheses import SIGNIFICANT, HypothesisTest
from jaxrepair.models.dynamics.rows import check_histories

_TITLES = {
    "laplace": "Laplace",
    "mil-hdbk-189": "MIL-HDBK-189",
    "lewis-robinson": "Lewis-Robinson",
}
_FEW_FAILURES = 6
# With this many failures to a spell, Lewis-Robinson's test has nearly the power of Laplace's.
_LONG_SPELLS = 10
# A Poisson process gives a greater irregularity, of either sign, about one time in five.
_NOT_POISSON = 1.2


def trend_test(
    data: Histories, *, method: str = "laplace", pm: str = "perfect", alternative: str = "any"
) -> HypothesisTest:
    """Test for a trend in the rate of failures of one system or a fleet, with no model.

    Each system is judged against its own mean rate, so differences between systems are no trend.
    A record that ends at a failure is taken to be failure-truncated, and any other time-truncated.

    Args:
        data: The histories. Counts per interval allow only Laplace's test.
        method: "laplace" and "mil-hdbk-189" have a Poisson process of constant rate as their null
            hypothesis, and "lewis-robinson" has any renewal process. Worsening makes the
            statistic of MIL-HDBK-189 small, and the other two positive.
        pm: "perfect" restarts the age at each preventive action, and "minimal" lets it run on.
        alternative: "any" for a two-sided test, or else "worsening" or "improving".

    Returns:
        A `HypothesisTest`.

    Example:
        >>> data = jrp.Histories.from_times([210, 420, 560, 680, 760, 830, 890, 930, 970], end=1000)
        >>> jrp.trend_test(data).conclusion
        'Failures come more often with age.'
    """
    check_histories(data)
    method = _choice("method", method, *_TITLES)
    pm = _choice("pm", pm, "perfect", "minimal")
    alternative = _choice("alternative", alternative, "any", "worsening", "improving")
    if data.count is not None and method != "laplace":
        raise DataError(f"{_TITLES[method]} needs failure times, not counts. Use the Laplace test.")
    return _test(data, method, pm, alternative)


def suitable_trend_test(data: Histories) -> HypothesisTest:
    """The two-sided test that suits these data, for a user who has not chosen one.

    Laplace's takes gaps that are clustered, or regular, for a trend. It is used only for counts,
    and for short spells whose gaps look like a Poisson process's, where it has more power.
    """
    check_histories(data)
    spells = cut_spells(data, is_pm(data))
    if data.count is not None or not (gaps := complete_gaps(data, spells)).differ:
        return _test(data, "laplace", "perfect", "any")
    long = data.num_failures >= _LONG_SPELLS * np.sum(spells.observed & (spells.end > spells.start))
    if not long and abs(irregularity(gaps)) < _NOT_POISSON:
        return _test(data, "laplace", "perfect", "any")
    # An open last gap biases the classical ratio even in one system, if its gaps are regular.
    by_rank = bool(gaps.open_gap.any())
    if not (long and is_pm(data).any()):
        return _test(data, "lewis-robinson", "perfect", "any", by_rank=by_rank)
    # A PM that is rare beside the failures may well renew nothing, and then the time since one
    # is the wrong clock.
    tests = (
        _test(data, "lewis-robinson", pm, "any", by_rank=by_rank, clocks=2)
        for pm in ("minimal", "perfect")
    )
    return max(tests, key=lambda test: abs(test.statistic))


def _test(
    data: Histories,
    method: str,
    pm: str,
    alternative: str,
    *,
    by_rank: bool = False,
    clocks: int = 1,
) -> HypothesisTest:
    """If this is the stronger of the tests on several `clocks`, the p-value allows for that."""
    from scipy.special import chdtr, chdtrc, ndtr

    spells = cut_spells(data, is_pm(data) & (pm == "perfect"))
    usable = (spells.observed & (spells.end > spells.start))[spells.spell]
    failures = (data.failures - spells.closing(np.asarray(data.failed), with_ties=False)) * usable
    used = int(failures.sum())
    if used == 0:
        raise DataError(
            "No failure lies inside a stretch of observation, so there is no trend to test. A "
            "failure that ends the record, or that a perfect PM follows, does not count."
        )

    df = None
    if method == "mil-hdbk-189":
        statistic, df = _handbook(data, spells, failures), 2 * used
        worsening, improving, law = chdtr(df, statistic), chdtrc(df, statistic), "χ²"
    else:
        if method == "laplace":
            statistic = _laplace(data, spells, failures)
        else:
            statistic = _lewis_robinson(data, spells, failures, by_rank)
        worsening, improving, law = ndtr(-statistic), ndtr(statistic), "normal"
    tails = {"worsening": worsening, "improving": improving, "any": 2 * min(worsening, improving)}
    p_value = min(clocks * float(tails[alternative]), 1.0)

    renewed = pm == "perfect" and is_pm(data).any()
    clock = "with the time since PM" if renewed else "with age"
    trend = "more often" if worsening < improving else "less often"
    conclusion = f"Failures come {trend} {clock}."
    if p_value >= SIGNIFICANT:
        sought = "a trend" if alternative == "any" else alternative
        conclusion = f"There is no significant sign of {sought} {clock}."
    warnings = []
    if df is None and used < _FEW_FAILURES:
        warnings.append(f"With only {counted(used, 'usable failure')}, the p-value is rough.")
    return HypothesisTest(
        name=f"{_TITLES[method]} test for trend",
        statistic=statistic,
        p_value=p_value,
        df=df,
        conclusion=conclusion,
        warnings=with_cautions(data.cautions, warnings),
        method=f"{law}, {'two' if alternative == 'any' else 'one'}-sided"
        + ("; the stronger of the trends with age and since PM" if clocks > 1 else ""),
    )


def _choice(option: str, given: str, *choices: str) -> str:
    chosen = str(given).strip().lower().replace("_", "-")
    if chosen not in choices:
        raise ModelError(f"There is no {option} {given!r}. Choose from {listing(choices)}.")
    return chosen


def _laplace(data: Histories, spells: Spells, failures: np.ndarray) -> float:
    """Given their number, a spell's failures are uniform in it; this compares their mean age."""
    length, middle = spells.end - spells.start, (spells.start + spells.end) / 2
    age, spread = spells.age, length**2
    if data.count is not None:
        # A counted failure stands at the middle of its interval, which removes some variance.
        gap = data.gap
        age = age - gap / 2
        spread -= spells.total(gap**3) / np.where(length > 0, length, 1.0)
        if failures @ spread[spells.spell] <= 1e-12 * (failures @ length[spells.spell] ** 2):
            raise DataError("A trend in counts needs two or more intervals of some system.")
    excess = failures @ (age - middle[spells.spell])
    return float(excess / math.sqrt(failures @ spread[spells.spell] / 12))


def _handbook(data: Histories, spells: Spells, failures: np.ndarray) -> float:
    used = failures > 0
    start, end = (edge[spells.spell[used]] for edge in (spells.start, spells.end))
    share = (spells.age[used] - start) / (end - start)
    if not share.all():
        raise DataError(
            f"Row {listing(np.asarray(data.source_row)[used][share == 0])}: a failure "
            "at the very start of observation makes this statistic infinite. Use the Laplace test."
        )
    return float(-2 * np.log(share).sum())


def _lewis_robinson(data: Histories, spells: Spells, failures: np.ndarray, by_rank: bool) -> float:
    gaps = complete_gaps(data, spells)
    if not gaps.differ:
        raise DataError(
            "Lewis-Robinson needs some system with two or more complete gaps that differ. Use "
            "the Laplace test."
        )
    # The classical ratio is biased in each short spell, and in a fleet the bias would add up.
    if by_rank or spells.observed.sum() > 1:
        return shortening(gaps)
    return _laplace(data, spells, failures) * float(gaps.gap.mean() / gaps.gap.std(ddof=1))
