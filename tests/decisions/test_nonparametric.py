import json

import numpy as np
import pandas as pd
import pytest

import jaxrepair as jrp

COSTS = {"cost_pm": 1.0, "cost_failure": 15.0}


def random_fleet(seed):
    """Whole-number times, so that failures, entries and ends often tie."""
    stream, windows, rows = np.random.default_rng(seed), [], []
    for system in range(7):
        entry = int(stream.integers(0, 6)) * (system > 1)
        end = entry + int(stream.integers(2, 9))
        times = np.sort(stream.integers(entry + 1, end + 1, stream.poisson(2) + (system == 0)))
        windows.append((entry, end, times))
        rows += [(system, entry, "start")] * (entry > 0)
        rows += [*((system, time, "failure") for time in times), (system, end, "end")]
    return windows, jrp.read(pd.DataFrame(rows, columns=["system", "time", "event"]))


def test_the_mcf_of_the_valve_seats(public_file, command):
    found = json.loads(command("mcf", public_file("valve_seats"), "--json")[1])
    last = [found[key][-1] for key in ("time", "mcf", "se")]
    assert last == pytest.approx([653, 1.542688, 0.311656], abs=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_the_mcf_equals_its_definition_with_ties_and_late_entry(seed):
    windows, data = random_fleet(seed)
    found = jrp.mcf(data)
    watched = np.array([(entry < found.time) & (found.time <= end) for entry, end, _ in windows])
    counts = np.array([(times[:, None] == found.time).sum(axis=0) for *_, times in windows])
    rises = counts.sum(axis=0) / watched.sum(axis=0)
    residuals = np.cumsum(watched * (counts - rises) / watched.sum(axis=0), axis=1)
    assert found.failures.sum() == data.num_failures
    np.testing.assert_allclose(found.mcf, np.cumsum(rises), rtol=1e-12)
    np.testing.assert_allclose(found.se**2, np.sum(residuals**2, axis=0), atol=1e-12)


def test_a_failure_at_time_zero_counts_against_all_new_systems():
    frame = pd.DataFrame(
        {"system": [1, 1, 2, 2], "time": [0, 5, 3, 5], "event": ["failure", "end"] * 2}
    )
    found = jrp.mcf(jrp.read(frame))
    assert found.mcf.tolist() == [0.5, 1.0]
    np.testing.assert_array_equal(found([0, 2.9, 3, 6]), [0.5, 0.5, 1.0, np.nan])


def test_the_clock_can_restart_at_each_pm():
    frame = pd.DataFrame({"time": [4, 10, 13, 20], "event": ["failure", "pm", "failure", "end"]})
    found = jrp.mcf(jrp.read(frame), since="pm")
    assert (found.time.tolist(), found.mcf.tolist()) == ([3, 4], [0.5, 1.0])


def test_one_system_gets_poisson_errors_and_no_failures_an_empty_curve():
    found = jrp.mcf(jrp.Histories.from_times([1.0, 2.0, 3.0, 4.0]))
    assert found.se[-1] == 2
    assert "Poisson" in found.warnings[0]
    assert jrp.mcf(jrp.Histories.from_times([], end=5.0))(4.0) == 0


@pytest.mark.parametrize("seed", range(12))
def test_the_monotone_estimate_equals_the_max_min_formula(seed):
    windows, data = random_fleet(seed)
    times, counts = np.unique(np.concatenate([each[2] for each in windows]), return_counts=True)
    edges = np.append(times, 100)
    on_test = sum(np.clip(edges, entry, end) - entry for entry, end, _ in windows)
    total, size = np.append(0, np.cumsum(counts)), times.size

    def pooled(low, high):
        exposure = on_test[high + 1] - on_test[low]
        return (total[high + 1] - total[low]) / exposure if exposure else np.inf

    expected = [
        max(min(pooled(low, high) for high in range(at, size)) for low in range(at + 1))
        for at in range(size)
    ]
    found = jrp.monotone_intensity(data)
    np.testing.assert_allclose(found(times), expected, rtol=1e-12)
    np.testing.assert_allclose(found.time_on_test, on_test[:-1])
    assert found(times[0] - 0.5) == 0


def test_the_nonparametric_period_of_the_power_transformers(public_data):
    plan = jrp.optimal_period(public_data("power_transformers"), method="nonparametric", **COSTS)
    assert plan.period == 7396
    assert plan.period_draws.size == 5000
    # The draws are lumpy, so each limit is checked by the share beyond it: 2.5%, within 3 errors.
    assert np.mean(plan.period_draws < 1258) == pytest.approx(0.025, abs=0.0066)
    assert np.mean(plan.period_draws > 11664) == pytest.approx(0.025, abs=0.0066)
    assert (plan.lower, plan.upper) == plan.intervals["mapped"]
    lower, upper = plan.intervals["systems"]
    assert lower == pytest.approx(1261, rel=0.05)
    assert upper in (10445, 10668)


def test_failures_that_grow_rarer_get_no_nonparametric_period():
    plan = jrp.optimal_period(jrp.datasets.load("offshore"), method="nonparametric", **COSTS)
    assert (plan.period, plan.status) == (None, "unbounded")
    assert "rarer" in plan.summary()


def test_a_first_step_that_already_pays_and_steps_that_never_do():
    data = jrp.Histories.from_times([10.0, 20.0], end=30.0)
    options = {"method": "nonparametric", "cost_pm": 1.0, "draws": 50}
    early = jrp.optimal_period(data, cost_failure=4.0, **options)
    assert early.period == pytest.approx(0.25 / 0.1)
    assert "no clear rise" in early.warnings[0]
    assert "first failure" in early.warnings[1]
    assert (early.saving, early.near_best) == (None, None)
    never = jrp.optimal_period(data, cost_failure=0.5, **options)
    assert (never.period, never.status) == (None, "unbounded")
