"""Separate fits of a ragged fleet."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import jaxrepair as jrp


def test_hopeless_systems_get_their_row_and_cost_the_others_nothing():
    good = jrp.datasets.load("transformers")
    frame = pd.concat(
        [
            pd.DataFrame({"system": "quiet", "time": [50.0], "event": "end"}),
            pd.DataFrame({"system": "good", "time": good.time, "event": "failure"}),
            pd.DataFrame({"system": "once", "time": [5.0], "event": "failure"}),
            pd.DataFrame({"system": "clockwork", "time": np.arange(1.0, 20), "event": "failure"}),
        ]
    )
    each = jrp.fit_each("kijima2", jrp.read(frame)).set_index("system")
    assert each["status"].to_dict() == {
        "quiet": "failed", "good": "converged", "once": "unbounded", "clockwork": "unbounded"
    }  # fmt: skip
    assert each.loc["good", "loglik"] == pytest.approx(-361.5791, abs=1e-4)
    assert (each["warning"] != "").to_dict() == (each["status"] != "converged").to_dict()


def test_one_long_system_among_many_short_ones():
    rng = np.random.default_rng(0)
    system = np.repeat(np.arange(300), np.where(np.arange(300) == 140, 3000, 8))
    data = jrp.read({"system": system, "gap": rng.weibull(2, system.size)})
    each = jrp.fit_each("nhpp", data)
    times = pd.Series(np.log(data.time)).groupby(system)
    closed_form = 1 / (times.max() - times.mean())
    np.testing.assert_allclose(each["shape"], closed_form, rtol=1e-8)
    assert list(each["system"]) == list(range(300))


@pytest.mark.parametrize("q", [0.002, 0.4, 0.97])
def test_very_long_data_give_their_parameters_back(q):
    truth = jrp.VirtualAge(jrp.Weibull(100, 2.5), jrp.KijimaII(q))
    data = jrp.simulate(truth, systems=2700, events=100)
    fit = jrp.fit("kijima2", data)
    assert fit.status == "converged"
    # Twice the gain over the truth is χ² on 3 degrees of freedom; this is its 99.9% point.
    assert 0 <= 2 * (fit.loglik - truth.log_prob(data)) < 16.3


def test_each_system_names_its_own_ties():
    data = jrp.read({"system": list("aaaaaabbbb"), "gap": [3, 0, 5, 0, 2, 9, 4, 1, 7, 2]})
    warnings = list(jrp.fit_each("nhpp", data)["warning"])
    assert warnings == ["The tie at row 2 was kept. The tie at row 4 was kept.", ""]


@pytest.mark.parametrize("idle_rows", [(), (2047,), (2047, 2048, 3000)])
def test_rows_without_an_action_at_the_edges_of_blocks(idle_rows):
    gaps = np.random.default_rng(0).weibull(2, 6144)
    acts = ~np.isin(np.arange(gaps.size), idle_rows)
    data = jrp.Histories.from_gaps(gaps)
    data = dataclasses.replace(data, failed=acts, action=np.where(acts, 0, -1).astype(np.int32))
    age = since = expected = 0.0
    for gap, acted in zip(gaps, acts, strict=True):
        expected += acted * np.log(2 * (age + since + gap)) - gap * (2 * (age + since) + gap)
        age, since = (age + 0.1 * (since + gap), 0.0) if acted else (age, since + gap)
    model = jrp.VirtualAge(jrp.Weibull(1.0, 2.0), jrp.KijimaI(0.1))
    assert model.log_prob(data) == pytest.approx(expected, rel=1e-11)
