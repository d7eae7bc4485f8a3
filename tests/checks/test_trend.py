from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxrepair as jrp
from jaxrepair.inference.checks.trend import suitable_trend_test

METHODS = ["laplace", "mil-hdbk-189", "lewis-robinson"]


def log(*systems):
    """Histories from one list of (time, event) per system."""
    rows = [(index, *row) for index, system in enumerate(systems) for row in system]
    return jrp.read(pd.DataFrame(rows, columns=["system", "time", "event"]))


def failures(*times):
    return [(time, "failure") for time in times]


def fleet(times, ends):
    """Histories from a matrix of failure times, cut at each system's end."""
    times = np.column_stack([times, ends])
    kept = times < ends[:, None]
    assert not kept[:, -2].any()
    kept[:, -1] = True
    system, column = np.nonzero(kept)
    failed = column < times.shape[1] - 1
    return jrp.Histories(
        time=times[kept],
        failed=failed,
        action=failed - 1,
        system=system,
        observed=np.ones(system.size, bool),
        source_row=np.arange(system.size),
        rounding=np.zeros(system.size),
        systems=range(ends.size),
    )


def test_amc_car_agrees_with_surpyval(public_data):
    data = public_data("amc_car")
    assert jrp.trend_test(data).statistic == pytest.approx(1.30844, abs=1e-5)
    handbook = jrp.trend_test(data, method="MIL-HDBK-189")
    assert (handbook.statistic, handbook.df) == (pytest.approx(22.15197, abs=1e-5), 34)
    assert handbook.p_value == pytest.approx(2 * stats.chi2(34).cdf(22.15197), rel=1e-5)


@pytest.mark.parametrize("end", [None, 20.0, 23.0])
def test_one_system_against_the_textbook(end):
    times = np.array([7.0, 12, 16, 17, 19.5, 20])
    data, horizon = jrp.Histories.from_times(times, end=end), end or 20.0
    used, gaps = times[times < horizon], np.diff(times, prepend=0)
    laplace = (used.mean() - horizon / 2) / horizon * np.sqrt(12 * used.size)
    expected = [laplace, 2 * np.log(horizon / used).sum(), laplace * gaps.mean() / gaps.std(ddof=1)]
    found = [jrp.trend_test(data, method=method).statistic for method in METHODS]
    assert found == pytest.approx(expected)
    rising = jrp.trend_test(data, alternative="worsening").p_value
    assert rising == pytest.approx(stats.norm.sf(laplace))
    assert jrp.trend_test(data).p_value == pytest.approx(2 * rising)
    assert jrp.trend_test(data, alternative="improving").p_value == pytest.approx(1 - rising)


@pytest.mark.parametrize("method", METHODS)
def test_perfect_pm_starts_a_new_system_and_minimal_pm_changes_nothing(method):
    serviced = log([*failures(3, 7, 8), (10, "pm"), *failures(14, 15, 19), (21, "end")])
    split = log([*failures(3, 7, 8), (10, "end")], [*failures(4, 5, 9), (11, "end")])
    whole = log([*failures(3, 7, 8, 14, 15, 19), (21, "end")])
    for pm, same in (("perfect", split), ("minimal", whole)):
        found = jrp.trend_test(serviced, method=method, pm=pm).statistic
        assert found == pytest.approx(jrp.trend_test(same, method=method).statistic)


@pytest.mark.parametrize("method", METHODS[:2])
def test_a_late_entry_moves_the_origin(method):
    late = log([(100, "start"), *failures(103, 107, 108), (110, "end")], failures(1, 5, 6))
    moved = log([*failures(3, 7, 8), (10, "end")], failures(1, 5, 6))
    assert jrp.trend_test(late, method=method).statistic == pytest.approx(
        jrp.trend_test(moved, method=method).statistic
    )


@pytest.mark.parametrize(
    ("method", "regularity"), [*((method, 1.0) for method in METHODS), ("lewis-robinson", 9.0)]
)
def test_null_law_in_fleets_of_short_and_unlike_histories(method, regularity):
    random, p_values = np.random.default_rng(0), []
    for _ in range(600):
        gaps = random.gamma(regularity, 1 / regularity, (30, 60)) * random.uniform(1, 3, (30, 1))
        data = fleet(np.cumsum(gaps, axis=1), random.uniform(3, 12, 30))
        p_values.append(jrp.trend_test(data, method=method, alternative="worsening").p_value)
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("shape", "words"), [(2.0, "more often"), (0.5, "less often")])
def test_the_direction_of_a_trend_is_named(method, shape, words):
    times = np.cumsum(np.random.default_rng(0).exponential(size=(10, 80)), axis=1) ** (1 / shape)
    test = jrp.trend_test(fleet(times, np.full(10, 20 ** (1 / shape))), method=method)
    assert test.p_value < 1e-3
    assert words in test.summary()


def test_counts_have_the_exact_multinomial_mean_and_variance():
    data = jrp.read({"time": [1.0, 4.0, 10.0], "count": [0, 2, 9]})
    middles, shares = np.array([0.5, 2.5, 7.0]), np.array([0.1, 0.3, 0.6])
    deviations = middles - shares @ middles
    expected = deviations @ [0, 2, 9] / np.sqrt(11 * shares @ deviations**2)
    assert jrp.trend_test(data).statistic == pytest.approx(expected)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (log(failures(3)), {}, "No failure lies inside"),
        (log([(3, "end")]), {}, "No failure lies inside"),
        (log(failures(1, 2, 3)), {"method": "lewis-robinson"}, "gaps that differ"),
        (jrp.Histories.from_times([0.0, 2, 3]), {"method": "mil-hdbk-189"}, "Row 1"),
        (jrp.read({"time": [1.0, 4.0], "count": [1, 2]}), {"method": "mil-hdbk-189"}, "not counts"),
        (jrp.read({"time": [4.0], "count": [2]}), {}, "two or more intervals"),
        (log(failures(1, 2, 4)), {"method": "mann"}, "Choose from laplace"),
        ([1.0, 2.0], {}, "not Histories"),
    ],
)
def test_what_cannot_be_tested_is_refused(data, options, message):
    with pytest.raises(jrp.JaxrepairError, match=message):
        jrp.trend_test(data, **options)


def test_a_long_quiet_ending_is_seen():
    data = jrp.read(Path(__file__).parent.parent / "observation" / "cases" / "failures_stop.csv")
    assert jrp.trend_test(data).statistic == pytest.approx(-9.3, abs=0.05)
    for test in (jrp.trend_test(data, method="lewis-robinson"), suitable_trend_test(data)):
        assert test.p_value < 1e-10
        assert "less often" in test.conclusion


@pytest.mark.parametrize("regularity", [0.4, 1.0, 9.0])
@pytest.mark.parametrize(("systems", "length"), [(1, 15), (3, 15), (30, 3)])
def test_the_suitable_test_keeps_its_size_on_renewal_processes(regularity, systems, length):
    random, rejected = np.random.default_rng(0), 0
    for _ in range(300):
        gaps = random.gamma(regularity, 1 / regularity, (systems, 80))
        data = fleet(np.cumsum(gaps, axis=1), np.full(systems, length))
        rejected += data.num_failures > 0 and suitable_trend_test(data).p_value < 0.05
    assert rejected <= stats.binom.ppf(0.999, 300, 0.05)


def test_rare_pms_do_not_hide_a_trend_with_age():
    times = np.cumsum(np.random.default_rng(0).exponential(size=200)) ** 2
    rows = sorted([*failures(*times), *((x, "pm") for x in times[[49, 99, 149]] + 1e-3)])
    data = log(rows)
    test, single = (
        suitable_trend_test(data),
        jrp.trend_test(data, method="lewis-robinson", pm="minimal"),
    )
    assert test.conclusion == "Failures come less often with age."
    assert test.p_value == pytest.approx(4 * stats.norm.cdf(test.statistic), abs=0, rel=1e-6)
    assert test.statistic == pytest.approx(single.statistic, rel=0.05)
