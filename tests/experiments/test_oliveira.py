import json

import numpy as np
import pandas as pd
import pytest

import jaxrepair as jrp
from experiments import harness, oliveira
from experiments.oliveira import study, transformers

ENDS = ["period", "lower", "upper"]


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    folder = tmp_path_factory.mktemp("oliveira")
    assert harness.main("oliveira", oliveira.run, ["--quick", "--output", str(folder)]) == 0
    return lambda name, index=0: pd.read_csv(next(folder.glob(f"{name}*.csv")), index_col=index)


def test_the_likelihood_and_nonparametric_periods(table, public_file):
    public_file("power_transformers")
    periods = table("nonparametric-table-1")
    assert periods.loc["mle", ENDS].tolist() == pytest.approx([6285.7, 4870.2, 7701.3], abs=0.1)
    resampled = periods.drop("mle")
    assert resampled["period"].tolist() == [7396] * 3
    # Each upper end is one of a few failure times.
    assert resampled["lower"].between(1000, 1600).all()
    assert resampled["upper"].between(10445, 15550).all()


def test_the_bayesian_periods_are_those_of_quadrature(table, public_file):
    public_file("power_transformers")
    by_quadrature = {
        "reference-cut": [6420, 4845, 9155],
        "jeffreys-cut": [6450, 4960, 8690],
        "gamma-cut": [6450, 4960, 8690],
        "shifted-gamma": [6490, 5060, 8470],
    }
    found = table("bayes-table-2").loc[list(by_quadrature), ENDS]
    assert np.allclose(found, list(by_quadrature.values()), rtol=0.01)


def test_the_aircraft_tables_are_the_thesiss(table, public_file):
    public_file("proschan")
    tests, criteria = table("heterogeneity-table-4"), table("heterogeneity-table-5")
    assert len(tests) == 12
    assert np.allclose(tests["p_value"], tests["printed_p_value"], atol=6e-5, rtol=0)
    assert np.allclose(criteria["aic"], criteria["printed_aic"], atol=1e-3, rtol=0)
    assert np.allclose(criteria["bic_by_systems"], criteria["printed_bic"], atol=1e-3, rtol=0)
    # Half a deviance has a deviation of 1, half the DIC counts it twice, and the ESS is over 1,000.
    sampled = criteria.loc[[4, 6]]
    assert np.allclose(sampled["half_dic_oliveira"], sampled["printed_dic"], atol=0.22, rtol=0)
    estimates = table("heterogeneity-table-6", [0, 1])
    for method, tolerance in (("mle", 1e-3), ("oliveira", 0.04)):
        found, printed = np.hsplit(estimates.loc[method].to_numpy(), 2)
        assert np.allclose(found, printed, rtol=tolerance)


def test_the_study_is_within_its_monte_carlo_error_of_the_thesiss(table):
    found = table("bayes-table-1", [0, 1])
    assert len(found) == 15
    assert not found["without_period"].any()
    # A 95% interval is 3.92 standard deviations long, and the quick run has 8 replicas.
    error = found["printed_length"] / 3.92 / 8**0.5
    assert ((found["mean"] - found["printed_mean"]).abs() < 3.5 * error).all()
    large = found.loc[[1, 2]]
    assert np.allclose(large["length"], large["printed_length"], rtol=0.05)


def test_a_replica_without_a_period_is_counted_and_does_not_cover():
    rows = [(5.0, 4.0, 7.0), (8.0, 7.0, 9.0), (np.nan,) * 3, (5.0, 3.0, 7.0)]
    found = study.score(pd.DataFrame(rows, columns=ENDS).assign(estimator="mle"), 6.0).loc["mle"]
    assert found[["mean", "coverage", "length", "without_period"]].tolist() == [6, 0.5, 3, 1]
    assert found["mean_mcse"] == pytest.approx(1.0)


def test_each_pm_starts_a_history_unless_the_record_ends_there():
    log = {
        "system": list("aaaabbb"),
        "time": [2, 5, 6, 9, 1, 4, 4],
        "event": ["failure", "pm", "failure", "end", "failure", "pm", "end"],
    }
    split = transformers.split_at_pm(jrp.read(pd.DataFrame(log)))
    assert split.end.tolist() == [5, 4, 4]
    assert split.time[split.failed].tolist() == [2, 1, 1]


def test_without_the_data_the_study_still_runs(tmp_path, monkeypatch):
    monkeypatch.delenv("JAXREPAIR_DATA", raising=False)
    config = tmp_path / "own.toml"
    config.write_text(
        'level = 0.9\npriors = ["jeffreys"]\n[study]\nreplicas = 2\nscale = 24\nshape = 2\n'
        "cost_ratio = 16\nposterior_draws = 500\nsituations.small = { systems = 50, until = 30 }"
    )
    assert harness.main("oliveira", oliveira.run, [str(config), "--output", str(tmp_path)]) == 0
    record = json.loads((tmp_path / "run.json").read_text())
    assert record["files"] == ["study-replicas-small.csv", "bayes-table-1-study.csv"]
    assert len(record["skipped"]) == 3
