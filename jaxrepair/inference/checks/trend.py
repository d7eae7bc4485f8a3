"""Classical tests of whether failures come more, or less, often as systems age."""

import math

import numpy as np

from jaxrepair._display import counted, listing
from jaxrepair.data.cautions import with_cautions
from jaxrepair.data.histories import Histories
from jaxrepair.data.spells import Spells, cut_spells, is_pm
from jaxrepair.errors import DataError, ModelError
from jaxrepair.inference.checks.hypotheses import SIGNIFICANT, HypothesisTest
from jaxrepair.models.dynamics.rows import check_histories

_TITLES = {
    "laplace": "Laplace",
    "mil-hdbk-189": "MIL-HDBK-189",
    "lewis-robinson": "Lewis-Robinson",
}
_FEW_FAILURES = 6
# The chance, with no trend, that any of a fleet's open gaps is taken as too long.
_SELDOM = 0.01


def trend_test(
    data: Histories, *, method: str = "laplace", pm: str = "perfect", alternative: str = "any"
) -> HypothesisTest:
    """Test for a trend in the rate of failures, of one system or a fleet.

    Each system is judged against its own mean rate, so differences between systems are no trend.
    One whose record ends at a failure is taken to be failure-truncated, any other time-truncated.

    Args:
        method: "laplace" and "mil-hdbk-189" have a Poisson process of constant rate as their
            null; "lewis-robinson" has any renewal process. Worsening makes the statistic of
            MIL-HDBK-189 small, and the other two positive.
        pm: "perfect" restarts the age at each preventive action; "minimal" lets it run on.
        alternative: "any", or for a one-sided test "worsening" or "improving".
    """
    from scipy.special import chdtr, chdtrc, ndtr

    check_histories(data)
    method = _choice("method", method, *_TITLES)
    pm = _choice("pm", pm, "perfect", "minimal")
    alternative = _choice("alternative", alternative, "any", "worsening", "improving")
    if data.count is not None and method != "laplace":
        raise DataError(f"{_TITLES[method]} needs failure times, not counts. Use the Laplace test.")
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
        find = _laplace if method == "laplace" else _lewis_robinson
        statistic = find(data, spells, failures)
        worsening, improving, law = ndtr(-statistic), ndtr(statistic), "normal"
    tails = {"worsening": worsening, "improving": improving, "any": 2 * min(worsening, improving)}
    p_value = min(float(tails[alternative]), 1.0)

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
        method=f"{law}, {'two' if alternative == 'any' else 'one'}-sided",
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


def _lewis_robinson(data: Histories, spells: Spells, failures: np.ndarray) -> float:
    failed = np.asarray(data.failed & data.observed)
    spell, age = spells.spell[failed], spells.age[failed]
    opens = np.diff(spell, prepend=-1) != 0
    # After a late entry the first gap has no known beginning.
    complete = ~opens | (spells.start[spell] == 0)
    gap, spell = np.where(opens, age, np.diff(age, prepend=0.0))[complete], spell[complete]
    count = np.bincount(spell)
    deviation = gap - (np.bincount(spell, gap) / np.maximum(count, 1))[spell]
    if np.all(np.abs(deviation) <= 1e-12 * age.max()):
        raise DataError(
            "Lewis-Robinson needs some system with two or more complete gaps that differ. Use "
            "the Laplace test."
        )
    if spells.observed.sum() == 1:
        return _laplace(data, spells, failures) * float(gap.mean() / gap.std(ddof=1))
    # That ratio is biased in each short spell, and in a fleet the bias would add up. A spell's
    # complete gaps are exchangeable, so their sum by rank has an exact mean and variance.
    rank = np.arange(spell.size) - np.searchsorted(spell, spell)
    variance = deviation**2 @ (count * (count + 1.0) / 12)[spell]
    # The open gap at a spell's end is no part of that sum. What it has beyond any likely length
    # enters as it does in Laplace's statistic.
    total = np.bincount(spell, gap)
    closed = np.flatnonzero((count > 0) & (total > 0))
    latest = age[complete][np.searchsorted(spell, closed, side="right") - 1]
    scatter = np.bincount(spell, deviation**2)[closed]
    count, total = count[closed], total[closed]
    variation = float(np.sum(scatter * (count / total) ** 2) / np.sum(count - 1))
    quiet = spells.end[closed] - latest - _longest_likely(count, total, variation)
    quiet = np.maximum(quiet, 0.0)
    variance += variation * count @ ((total + quiet) ** 2 - total**2) / 12
    return float(-(rank @ deviation + count @ quiet / 2) / math.sqrt(variance))


def _longest_likely(count: np.ndarray, total: np.ndarray, variation: float) -> np.ndarray:
    """The open gap that seldom follows `count` gamma gaps of this total and squared variation."""
    from scipy.special import betaincinv

    shape = 1 / max(variation, 1.0)
    counts, which = np.unique(count, return_inverse=True)
    # The gap that holds a given instant is drawn by its length, which adds one to its shape.
    share = betaincinv(counts * shape, shape + 1, _SELDOM / count.size)[which]
    return total * (1 / np.maximum(share, 1e-100) - 1)
