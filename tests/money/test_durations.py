"""The law of a stop's length, from a log or from the caller."""

import dataclasses

import numpy as np
import pytest
from scipy import stats

import jaxrepair as jrp
from jaxrepair.inference.durations import ODDS, given_duration, logged_duration, mean_duration
from jaxrepair.inference.nonparametric.stop_kinds import PM, REPAIR


def log_with(lengths, still_down=None, **fields):
    data = jrp.Histories.from_gaps(np.ones(len(lengths)))
    still_down = np.zeros(len(lengths), bool) if still_down is None else np.array(still_down)
    return dataclasses.replace(
        data, downtime=np.array(lengths, float), still_down=still_down, **fields
    )


def test_unfinished_stops_are_censored_as_scipy_censors_them():
    stream = np.random.default_rng(3)
    lengths, cuts = 5 * stream.weibull(1.6, 60), stream.uniform(0, 20, 60)
    seen, running = np.minimum(lengths, cuts), lengths > cuts
    found = logged_duration(log_with(seen, running), REPAIR, ("weibull",))
    shape, _, scale = stats.weibull_min.fit(
        stats.CensoredData.right_censored(seen, running), floc=0
    )
    law = stats.weibull_min(shape, scale=scale)
    expected = [law.expect(lb=x, conditional=True) for x in seen[running]]
    assert found.unfinished == running.sum() > 5
    assert found.mean == pytest.approx(np.mean([*seen[~running], *expected]), rel=1e-3)
    spread = np.sqrt(found.quantiles**2 @ ODDS - found.mean**2)
    assert spread / found.mean == pytest.approx(law.std() / law.mean(), rel=1e-3)


def test_the_family_is_chosen_and_keeps_the_mean():
    lengths = np.random.default_rng(0).lognormal(1, 1.2, 60)
    found = logged_duration(log_with(lengths), REPAIR)
    assert found.law == "lognormal" and found.mean == pytest.approx(lengths.mean())
    assert (
        logged_duration(log_with(stats.weibull_min(2).ppf(np.arange(0.5, 60) / 60)), REPAIR).law
        == "weibull"
    )


@pytest.mark.slow
def test_the_closed_form_of_the_lognormal_is_its_fit():
    lengths = np.random.default_rng(0).lognormal(1, 1.2, 60)
    closed = logged_duration(log_with(lengths), REPAIR)
    # A stop that has only just begun adds nothing to the likelihood, but calls for the search.
    searched = logged_duration(log_with([*lengths, 1e-9], np.arange(61) == 60), REPAIR)
    np.testing.assert_allclose(searched.quantiles, closed.quantiles, rtol=0.01)
    assert searched.law == closed.law


@pytest.mark.parametrize(
    ("lengths", "law", "mean"),
    [
        ([3, 3, 3, np.nan], "constant", 3),
        ([0, 0, 0], "constant", 0),
        ([0, 4, 4, 4], "constant", 3),
        ([7], "exponential", 7),
    ],
)
def test_constant_zero_and_missing_durations(lengths, law, mean):
    found = logged_duration(log_with(lengths), REPAIR)
    assert (found.law, found.mean) == (law, pytest.approx(mean))
    assert found.draw(40_000, np.random.default_rng(0)).mean() == pytest.approx(mean, rel=0.02)
    assert bool(found.warnings) == (0 in lengths)


def test_no_finished_stop_gives_no_law():
    assert logged_duration(log_with([np.nan, 4], [False, True]), REPAIR) is None
    assert logged_duration(log_with([1, 2]), PM) is None


def test_parts_have_their_own_means():
    data = log_with([1, 1, 1, 5, 6, 7, 7], mode=np.repeat([0, 1, 2], [3, 3, 1]), modes=tuple("abc"))
    means = [mean_duration(data, planned=False, part=part) for part in "abc"]
    assert means == pytest.approx([1, 6, 4])


@pytest.mark.parametrize("wrong", [-1, np.inf, np.nan, "3", True, jrp.LogLogistic(1.0, 0.9)])
def test_a_duration_that_cannot_be_is_refused(wrong):
    with pytest.raises(jrp.ModelError, match="repair_time"):
        given_duration("repair_time", wrong)
