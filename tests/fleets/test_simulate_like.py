"""The parametric bootstrap's data, against a simulator written as a plain loop."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxrepair as jrp
from jaxrepair.inference.resampling.replicates import Batch
from jaxrepair.models.simulation.simulating import simulate_like

SCALE, SHAPE, Q, EFFECT, COPIES = 10.0, 2.0, 0.5, 0.7, 1500
MODEL = jrp.VirtualAge(jrp.Weibull(SCALE, SHAPE), jrp.KijimaI(Q), effects={"load": EFFECT})
LOG = [
    ("serviced", 4, "failure", 0), ("serviced", 12, "pm", 0), ("serviced", 20, "pm", 0),
    ("serviced", 31, "end", 0),
    ("late", 15, "start", 1), ("late", 18, "failure", 1), ("late", 24, "end", 1),
    ("counted", 5, "failure", -1), ("counted", 14, "pm", -1), ("counted", 19, "failure", -1),
    ("counted", 26, "failure", -1),
    ("loaded", 9, "failure", 0), ("loaded", 17, "end", 1.5),
    ("quiet", 8, "end", 0),
]  # fmt: skip
# For each system: its stretches as (end, observed, load, PM at the end), and its most failures.
DESIGNS = [
    ([(12, True, 0, True), (20, True, 0, True), (31, True, 0, False)], math.inf),
    ([(15, False, 1, False), (24, True, 1, False)], math.inf),
    ([(14, True, -1, True), (math.inf, True, -1, False)], 3),
    ([(9, True, 0, False), (17, True, 1.5, False)], math.inf),
    ([(8, True, 0, False)], math.inf),
]


def slow_failures(stretches, most, stream):
    clock = repaired_at = age_then = 0.0
    times = []
    for end, observed, load, serviced in stretches:
        while observed and len(times) < most:
            age = age_then + clock - repaired_at
            spent = (age / SCALE) ** SHAPE + stream.exponential() / math.exp(EFFECT * load)
            clock += SCALE * spent ** (1 / SHAPE) - age
            if clock > end:
                break
            times.append(clock)
            age_then, repaired_at = age_then + Q * (clock - repaired_at), clock
        clock = end
        if serviced:
            age_then, repaired_at = 0.0, end
    return times


@pytest.fixture(scope="module")
def simulated():
    frame = pd.DataFrame(LOG, columns=["system", "time", "event", "load"])
    data = jrp.read(frame, covariates=["load"])
    order = [list(data.systems).index(name) for name in frame["system"].unique()]
    return simulate_like(MODEL, data.select(order), copies=COPIES)


@pytest.mark.parametrize("system", range(len(DESIGNS)))
def test_failures_have_the_law_of_the_slow_simulator(simulated, system):
    stream = np.random.default_rng(system)
    slow = [slow_failures(*DESIGNS[system], stream) for _ in range(COPIES)]
    own = simulated.select(np.arange(COPIES) * len(DESIGNS) + system)
    counts = np.bincount(own.system, own.failed)
    sums = np.bincount(own.system, own.failed * own.time)
    assert stats.ks_2samp(counts, list(map(len, slow))).pvalue > 0.001
    assert stats.ks_2samp(sums, list(map(sum, slow))).pvalue > 0.001


def test_every_copy_keeps_the_design(simulated):
    batch = Batch(simulated, len(DESIGNS), COPIES)
    assert len(batch) == COPIES
    for fleet in (batch[0], batch[17], batch[COPIES - 1]):
        frame = fleet.to_frame()
        assert list(fleet.end[[0, 1, 3, 4]]) == [31, 24, 17, 8]
        assert list(frame.query("system == 1 and event == 'pm'")["time"]) == [12, 20]
        assert frame.query("system == 2").iloc[0][["time", "event"]].tolist() == [15, "start"]
        assert np.sum(fleet.failed[fleet.system == 2]) == 3
        loaded = frame.query("system == 4")
        assert np.array_equal(loaded["load"], np.where(loaded["time"] > 9, 1.5, 0))


def test_the_likelihood_sees_the_exposure_that_was_simulated(simulated):
    surplus = np.bincount(simulated.system // 5, simulated.failed - MODEL.exposures(simulated))
    assert stats.ttest_1samp(surplus, 0).pvalue > 0.001


def test_counts_are_poisson_in_the_same_intervals():
    data = jrp.read({"system": [1, 1, 1, 2], "time": [5, 10, 30, 20], "count": [0, 2, 5, 3]})
    model = jrp.VirtualAge(jrp.Weibull(SCALE, SHAPE), jrp.Minimal())
    fleets = simulate_like(model, data, copies=COPIES)
    assert np.array_equal(fleets.time, np.tile(data.time, COPIES)) and not fleets.failed.any()
    means, counts = np.array([0.25, 0.75, 8.0, 4.0]), fleets.count.reshape(COPIES, 4)
    assert np.all(np.abs(counts.mean(axis=0) - means) < 3.5 * np.sqrt(means / COPIES))
    assert counts.var(axis=0) == pytest.approx(means, rel=0.2)
