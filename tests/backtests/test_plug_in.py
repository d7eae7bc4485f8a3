"""Predictions from estimates, against reference values and slow obvious versions."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import jaxrepair as jrp

# The transformers, from 20 failures on, as computed apart from this package: the log score, its
# standard error against hpp, the mean CRPS, the mean PIT, and the gaps within the 90% band.
REFERENCE = {
    "hpp": (-248.32137921775, 0.0, 59.7021624781, 0.5387298648, 39),
    "nhpp": (-248.45798363858, 0.4012022177, 60.4016828094, 0.5637083090, 39),
    "renewal": (-246.08758189734, 4.4732387544, 58.0674137591, 0.4629176867, 34),
    "kijima1": (-245.95103500199, 3.7858974915, 58.8682094022, 0.4871238023, 34),
    "kijima2": (-245.42236230412, 3.8659065803, 58.6942741089, 0.4545063097, 34),
}
WEARING = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.KijimaII(0.4))


def test_the_transformers():
    result = jrp.backtest(
        list(REFERENCE), jrp.datasets.load("transformers"), first=20, plug_in=True
    )
    frame = result.to_frame()
    assert list(frame.model) == list(REFERENCE)
    found = frame[["log_score", "se", "crps", "mean_pit", "inside_90"]] * [1, 1, 1, 1, 41]
    np.testing.assert_allclose(found, list(REFERENCE.values()), atol=2e-5, rtol=0)
    assert set(result.verdicts.values()) == {"not clearly"}
    assert (result.verdict, result.best, result.warnings) == ("not clearly", "kijima2", ())
    assert result.conclusion == (
        "No model would have predicted the last 41 failures clearly better than a constant rate. "
        "The log score of kijima2 is 2.9 higher, with a standard error of 3.9."
    )


def until(frame, ends):
    """The log up to each system's own end, made with pandas and read anew."""
    ends = ends[ends > 0]
    kept = frame[frame.time <= frame.system.map(ends) + 1e-9]
    last = kept.groupby("system").last().reindex(ends.index)
    still_open = ends[(last.event != "end") & ~(last.time > ends - 1e-9)]
    closing = pd.DataFrame({"system": still_open.index, "time": still_open.values, "event": "end"})
    return jrp.read(pd.concat([kept, closing], ignore_index=True))


@pytest.mark.parametrize("days", [(0, 0, 0, 0), (0, 130, 40, 520)], ids=["clocks", "calendar"])
def test_a_fleet_is_cut_at_one_time(days):
    """The pieces between two cuts add up to the growth of the likelihood between them."""
    policy = jrp.policies.Periodic(170.0)
    data = jrp.simulate(WEARING, systems=4, until=[900.0, 500.0, 800.0, 450.0], policy=policy)
    frame = data.to_frame()[["system", "time", "event"]].astype({"event": str})
    zeros = pd.Series(days, data.systems, float)
    if any(days):
        dates = tuple(str(np.datetime64("2020-01-01") + day) for day in days)
        data = dataclasses.replace(data, start_dates=dates, unit="days")
    result = jrp.backtest(["kijima2"], data, first=8, origins=5, plug_in=True)

    failures = np.sort((frame.time + frame.system.map(zeros))[frame.event == "failure"])
    assert result.origins[0] == failures[7] and len(result.origins) == 5
    logs = [until(frame, cut - zeros) for cut in (*result.origins, 1e4)]
    for name, score in zip(("hpp", "kijima2"), result.to_frame().log_score, strict=True):
        models = [jrp.fit(name, log).model for log in logs[:-1]]
        gains = [x.log_prob(logs[at + 1]) - x.log_prob(logs[at]) for at, x in enumerate(models)]
        assert score == pytest.approx(sum(map(float, gains)), abs=1e-4)
    text = " ".join(result.summary().split())
    assert ("by the calendar, first on 2020" in text) == any(days)
    assert ("on its own clock" in text) != any(days)


def test_an_open_gap_is_scored_from_the_cut_and_an_unobserved_one_is_not():
    log = {
        "system": list("aaaaabb"),
        "start": [0, 10, 25, 30, 55, 0, 70],
        "stop": [10, 25, 30, 55, 60, 40, 90],
        "event": ["failure"] * 7,
    }
    fixed = {"scale": 30.0, "shape": 2.0}
    result = jrp.backtest(["nhpp"], jrp.read(log), first=3, origins=1, plug_in=True, fixed=fixed)
    rows = result.predictions.query("model != 'hpp'")
    assert rows[["start", "time"]].values.tolist() == [[30, 55], [55, 60], [30, 40], [70, 90]]
    law = stats.weibull_min(2.0, scale=30.0)
    np.testing.assert_allclose(rows.log_score, law.logpdf(rows.time) - law.logsf(rows.start))
    np.testing.assert_allclose(rows.pit, 1 - law.sf(rows.time) / law.sf(rows.start))
    for start, time, crps in rows[["start", "time", "crps"]].values:
        early = integrate.quad(lambda t, s: (1 - law.sf(t) / law.sf(s)) ** 2, start, time, (start,))
        late = integrate.quad(lambda t, s: (law.sf(t) / law.sf(s)) ** 2, time, 400, (start,))
        assert crps == pytest.approx(early[0] + late[0], rel=1e-6)


def test_gaps_cut_by_pm_bias_neither_the_pit_nor_the_crps():
    truth = jrp.VirtualAge(jrp.Weibull(100.0, 2.0), jrp.Perfect())
    data = jrp.simulate(truth, events=2000, policy=jrp.policies.RandomCensoring(130.0), seed=1)
    fixed = {"scale": 100.0, "shape": 2.0}
    result = jrp.backtest(["renewal"], data, first=10, origins=1, plug_in=True, fixed=fixed)
    rows = result.predictions.query("model != 'hpp'")
    assert stats.kstest(rows.pit, "uniform").pvalue > 0.01
    assert stats.kstest(rows.pit[rows.failures == 1], "uniform").pvalue < 1e-6

    law, kept = stats.weibull_min(2.0, scale=100.0), rows[rows.crps_weight > 0]
    expected = integrate.quad(lambda u: law.sf(u) * law.cdf(u), 0, min(result.crps_horizon, 1e3))[0]
    se = np.linalg.norm(kept.crps_weight * (kept.crps - expected)) / len(rows)
    assert result.to_frame().crps[1] == pytest.approx(expected, abs=3 * se)
    assert kept.crps_weight.sum() == pytest.approx(len(rows))
    lengths = np.minimum(kept.time - kept.start, result.crps_horizon)
    assert np.average(lengths, weights=kept.crps_weight) == pytest.approx(law.mean(), rel=0.04)
    assert lengths.mean() < 0.9 * law.mean()

    curve, wrong = result.calibration(level=0.999), result.calibration("hpp", level=0.999)
    assert curve.observed.between(curve.lower, curve.upper).all()
    assert wrong.observed[20] < wrong.lower[20]


def test_counts_with_a_frailty():
    """An interval that straddles a cut is neither learnt from nor split."""
    log = pd.DataFrame(
        {
            "system": list("aaaabbb"),
            "time": [10, 20, 30, 40, 15, 35, 50],
            "count": [2, 3, 0, 4, 1, 6, 2],
        }
    )
    options = {"frailty": "gamma", "fixed": {"scale": 5.0, "frailty_variance": 0.5}}
    result = jrp.backtest(["hpp"], jrp.read(log), first=6, origins=1, plug_in=True, **options)
    constant, frail = (rows for _, rows in result.predictions.groupby("model", sort=False))
    assert frail.time.tolist() == [30, 40, 50]
    counts, spans = np.array([0, 4, 2]), np.array([10, 10, 15])
    size, rate = 2 + np.array([5, 5, 7]), 2 + np.array([20, 30, 35]) / 5
    laws = stats.poisson(spans * 6 / 35), stats.nbinom(size, rate / (rate + spans / 5))
    for rows, law in zip((constant, frail), laws, strict=True):
        np.testing.assert_allclose(rows.log_score, law.logpmf(counts), rtol=1e-6)
        np.testing.assert_allclose(rows.pit_lower, law.sf(counts), rtol=1e-6)
        np.testing.assert_allclose(rows.pit_upper, law.sf(counts - 1), rtol=1e-6)
    assert result.to_frame().crps.isna().all() and "counts have none" in result.summary()


def test_models_are_compared_on_the_origins_where_all_have_a_maximum():
    gaps = np.append(np.full(10, 10.0), np.random.default_rng(0).uniform(5, 15, 12))
    data = jrp.Histories.from_gaps(gaps)
    result = jrp.backtest(["renewal", "nhpp"], data, first=8, plug_in=True)
    assert result.skipped == {"hpp": [], "renewal": [0, 1, 2], "nhpp": []}
    assert "renewal has no maximum at 3 of 14 origins (80, 90, 100)" in result.warnings[0]
    later = jrp.backtest(["renewal", "nhpp"], data, first=11, plug_in=True)
    np.testing.assert_allclose(result.to_frame().log_score, later.to_frame().log_score)
    assert result.to_frame().crps[0] == pytest.approx(later.to_frame().crps[0])


def test_a_model_that_seldom_has_a_maximum_costs_the_others_nothing():
    data = jrp.Histories.from_gaps([10.0] * 18 + [7.0, 12.0, 9.0])
    result = jrp.backtest(["renewal", "nhpp"], data, plug_in=True)
    assert result.verdicts["renewal"] == "not scored" and result.best == "nhpp"
    assert "So it is not scored" in result.warnings[0] and result.to_dict()["gaps"] == 13


def test_a_bare_tie_gets_a_short_gap_and_a_warning():
    gaps = np.random.default_rng(0).integers(2, 20, 24) * 1.0
    gaps[[3, 15, 20]] = 0, 0, 1
    result = jrp.backtest(["renewal"], jrp.Histories.from_gaps(gaps), plug_in=True)
    (warning,) = result.warnings
    assert "at row 4, 16." in warning and np.isfinite(result.to_frame().log_score).all()
    gaps[[3, 15]] = 0.5
    # A tie is known together with the failure before it, so one origin predicts both.
    means = [gaps[: 14 if row == 15 else row].mean() for row in range(8, 24)]
    expected = stats.expon.logpdf(gaps[8:], scale=means)
    np.testing.assert_allclose(result.predictions.query("model == 'hpp'").log_score, expected)


def test_a_tie_within_the_resolution_is_scored_by_its_probability():
    data = jrp.read({"time": [3, 9, 14, 20, 20, 31]}, ties="censor")
    rows = jrp.backtest(["hpp"], data, first=3, origins=1, plug_in=True).predictions
    chance = 1 - np.exp(-3 / 14)
    found = rows[["log_score", "pit_lower", "pit_upper"]].values[1]
    np.testing.assert_allclose(found, [np.log(chance), 0, chance], rtol=1e-6)


def test_a_long_log_has_few_origins_and_every_later_gap_is_scored():
    gaps = np.random.default_rng(0).exponential(10, 2000)
    result = jrp.backtest(["hpp"], jrp.Histories.from_gaps(gaps), plug_in=True)
    known = np.searchsorted(np.cumsum(gaps), result.origins) + 1
    assert len(known) <= 8 and known[0] == 666
    means = np.repeat([gaps[:count].mean() for count in known], np.diff(known, append=2000))
    expected = stats.expon.logpdf(gaps[666:], scale=means)
    np.testing.assert_allclose(result.predictions.log_score, expected, rtol=1e-5)
