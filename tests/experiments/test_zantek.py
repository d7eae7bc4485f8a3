import json
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from experiments import harness, zantek


@pytest.fixture(scope="module")
def output(tmp_path_factory):
    folder = tmp_path_factory.mktemp("zantek")
    assert harness.main("zantek", zantek.run, ["--quick", "--output", str(folder)]) == 0
    return folder


def test_the_boeing_comparison_is_the_papers(output):
    models = pd.read_csv(output / "boeing-models.csv")
    assert list(models["aic"].round(1)) == list(models["printed_aic"])
    tests = pd.read_csv(output / "boeing-tests.csv")
    assert list(tests["p_value"].round(3)) == [0.009, 0.057, 0.007]


def test_the_chillers_curves_follow_the_papers_formula(output):
    curves = pd.read_csv(output / "chillers-survival.csv")
    age = math.gamma(1 + 1 / 0.9193) / 0.0324 ** (1 / 0.9193)
    expected = np.exp(-0.0584 * ((age + curves["days"]) ** 0.8513 - age**0.8513))
    assert np.allclose(curves["after CM"], expected)
    assert (curves["after CM"] <= curves["after minimal repair"]).all()
    assert "not public" in json.loads((output / "run.json").read_text())["skipped"][0]


def test_the_full_config_has_the_fifteen_cases():
    settings = harness.read_settings(harness.ROOT / "configs/zantek.toml", quick=False)
    laws = pd.DataFrame(each for _, each in zantek.cases(settings["study"]))
    for side, expected in (("pm", [10] * 15), ("cm", [10, 8, 12, 8, 12] * 3)):
        shape, rate = laws[f"{side}_shape"], laws[f"{side}_rate"]
        assert np.allclose(stats.weibull_min.mean(shape, scale=rate ** (-1 / shape)), expected)


def test_the_study_covers_and_has_power(output):
    table = pd.read_csv(output / "table-2-study.csv")
    error = math.sqrt(0.95 * 0.05 / table["sets"][0])
    assert np.abs(table.filter(regex="coverage_[pc]m") - 0.95).max(axis=None) < 3.5 * error
    assert table["rejected"][0] < 0.05 + 3.5 * error < 0.5 < table["rejected"][1:].min()
