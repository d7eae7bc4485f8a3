"""Section 6 of Dijoux and Liu (2018): three Boeing air conditioners as one series system."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import jaxrepair as jrp
from jaxrepair import superposition

BOEING = json.loads((Path(__file__).parent / "wara_reference.json").read_text())["boeing"]
MLE = {name: float(value) for name, value in BOEING["mle"].items()}


@pytest.fixture(scope="module")
def planes():
    return jrp.datasets.load("boeing_three")


@pytest.fixture(scope="module")
def pooled(planes):
    return superposition.pool(planes, ends="ignore")


@pytest.fixture(scope="module")
def analysis(planes):
    return superposition.approximate_observed(planes, ends="ignore")


def test_pooling(planes, pooled):
    assert pooled.gap.tolist() == BOEING["intervals"]
    common = superposition.pool(planes)
    assert (common.num_failures, common.end[0]) == (42, 1312)
    assert "leaves out 9 failures" in common.notes[-1]


def test_table_2(planes):
    table = superposition.anderson_darling(planes, draws=40_000).to_frame().rename(index=str)
    for plane, known in BOEING["table2"].items():
        found = table.loc[plane, ["scale", "shape", "statistic"]]
        assert_allclose(found, [known["scale"], known["shape"], known["A2"]], rtol=2e-6)
        # Four standard errors of the two simulations together.
        assert table.loc[plane, "p_value"] == pytest.approx(known["p"], abs=0.012)


def test_the_survival_crosses_the_exponential_several_times(pooled):
    check = superposition.increasing_failure_rate(pooled)
    assert check.main_crossing == 24
    assert {2, 2.7, 24, 48.4, 55, 94.7, 151} <= set(check.crossings.round(1))
    assert 0.05 < check.p_value < 0.5


def test_table_3_and_the_tie(analysis):
    fit = analysis.fit
    found = [fit.model.baseline.rate, fit.params["shape"], 1 - fit.params["q"], fit.loglik]
    assert_allclose(found, [MLE[name] for name in ("alpha", "beta", "rho", "loglik")], rtol=1e-5)
    assert any("tie" in warning for warning in analysis.warnings)
    assert any("1312" in warning for warning in analysis.warnings)


def test_table_4(analysis):
    table = analysis.to_frame().loc[["mean", "moment_2", "correlation"]]
    assert_allclose(table["target"], [33.4314, 2184.80, -0.0684], rtol=1e-5, atol=5e-5)
    assert_allclose(table["wara"], [MLE["EX_inf"], MLE["EX2_inf"], MLE["corr_lag1"]], rtol=1e-5)
    cox = BOEING["srp_from_printed_table2"]
    # The reference starts from Table 2 as printed, to four decimals.
    assert_allclose(table["renewal"], [cox["mean"], cox["m2"], 0], rtol=5e-5)
    assert superposition.correlation(analysis.parts) == pytest.approx(cox["corr_lag1"], abs=1e-5)


def test_the_ages_and_the_remaining_life(analysis, pooled):
    ages = analysis.model.effective_ages(pooled)
    assert_allclose(ages[4:6], [MLE["A_5"], MLE["A_6"]], rtol=1e-5)
    age = pooled.gap @ (1 - MLE["rho"]) ** np.arange(51, 0, -1)
    power, spent = 1 / MLE["beta"], MLE["alpha"] * age ** MLE["beta"]
    tail = special.gamma(1 + power) * special.gammaincc(power, spent)
    life = MLE["alpha"] ** -power * np.exp(spent) * tail
    assert_allclose(analysis.model.next_gap(pooled).moment(1), life, rtol=1e-5)
