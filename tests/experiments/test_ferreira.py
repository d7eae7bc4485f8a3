import json

import mpmath
import numpy as np
import pandas as pd
import pytest

from experiments import ferreira, harness


@pytest.fixture(scope="module")
def output(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ferreira")
    assert harness.main("ferreira", ferreira.run, ["--quick", "--output", str(folder)]) == 0
    return folder


def table(output, pattern):
    return pd.read_csv(next(output.glob(f"{pattern}*.csv")), index_col=0)


def test_all_tables_and_figures_are_written(output):
    files = json.loads((output / "run.json").read_text())["files"]
    assert sorted(name[:7] for name in files if name.startswith("table")) == [
        f"table-{number}" for number in range(1, 7)
    ]
    assert sum(name.endswith(".png") for name in files) == 11


def test_the_fits_are_the_thesiss_wherever_q_is_below_its_bound(output):
    for name, models in {"table-1": 3, "table-3": 3, "table-5": 5}.items():
        fits = table(output, name)[:models]
        assert np.allclose(fits["loglik"], fits["printed_loglik"], atol=0.01, rtol=0)
        assert np.allclose(fits["shape"], fits["printed_shape"], atol=0.005, rtol=0)
        # The mean of 2,000 paths moves the MSE by a few percent.
        assert np.allclose(fits["mse"], fits["printed_mse"], rtol=0.1)


def test_the_forecast_starts_after_the_last_event_unlike_the_thesiss(output):
    row = table(output, "table-6").loc[62]
    assert row["from_new_mean"] == pytest.approx(10144, abs=3.5 * 540 / 2000**0.5)
    assert row["from_new_lower"] < 9903 < row["forecast_lower"]
    assert row["forecast_mean"] == pytest.approx(10107.47, abs=3.5 * 105 / 2000**0.5)


def test_conditional_means_stay_exact_where_the_printed_formula_fails(output):
    means, fit = table(output, "offshore-conditional"), table(output, "table-1").loc["kijima2"]
    assert means["mean_as_printed"][1] == pytest.approx(means["mean"][1])
    assert not np.isfinite(means["mean_as_printed"][83])
    with mpmath.workdps(60):
        shape = mpmath.mpf(fit["shape"])
        spent = (mpmath.mpf(means["age"][83]) / fit["scale"]) ** shape
        exact = fit["scale"] / shape * mpmath.exp(spent) * mpmath.gammainc(1 / shape, spent)
    assert means["mean"][83] == pytest.approx(float(exact), rel=1e-9)
