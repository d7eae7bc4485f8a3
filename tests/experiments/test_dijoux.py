import numpy as np
import pandas as pd
import pytest

from experiments import dijoux, harness

# By parts and their shape: WARA's shape and rho, as the mean of four fits to a million intervals
# made with NumPy and SciPy; and the exact correlation, by SciPy's quadrature.
REFERENCE = {
    (2, 1.5): (1.507, 0.699, -0.128),
    (2, 3.5): (3.812, 0.454, -0.594),
    (5, 1.5): (1.49, 0.353, -0.091),
    (5, 3.5): (3.75, 0.197, -0.221),
}


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dijoux")
    assert harness.main("dijoux", dijoux.run, ["--quick", "--output", str(folder)]) == 0
    assert len(list(folder.glob("figure*.png"))) == 6
    return lambda name, index=0: pd.read_csv(next(folder.glob(f"{name}*.csv")), index_col=index)


def test_the_grid_agrees_with_independent_fits(table):
    grid = table("section-4-grid", [0, 1])
    shape, rho, correlation = np.transpose([REFERENCE[cell] for cell in grid.index])
    assert len(grid) == 4
    # With 20,000 intervals the errors of both are at most 3% and those of the mean 0.5%.
    assert np.allclose(grid["shape"], shape, rtol=0.1)
    assert np.allclose(grid["rho"], rho, rtol=0.1)
    assert np.allclose(grid["mean_error"], 0, atol=0.0175)
    assert np.allclose(grid["exact_correlation"], correlation, atol=5e-4, rtol=0)
    assert grid.loc[(2, 3.5), "moment_4_error"] == pytest.approx(-0.121, abs=0.03)


def test_a_claim_names_the_cells_in_which_it_fails(table):
    grid = table("section-4-grid", [0, 1]).join(table("section-5-largest", [0, 1]))
    grid["mean_error"] = [0.0, -0.002, 0.0005, 0.0]
    found = dijoux.claims(grid, 0.001).set_index("claim")
    assert found.loc["the mean errs by at most 0.001"].tolist() == [4, 3, "2/3.5"]
    assert found.loc["the error grows with the shape", "cells"] == 2
    assert found.loc["both correlations are negative"].tolist() == [4, 4, ""]


@pytest.mark.parametrize(("condition", "renewal_gap"), [("short", 0.339), ("long", 0.350)])
def test_conditional_survivals(table, condition, renewal_gap):
    curves = table("section-5-2-parts-of-shape-3.5")
    names = ("renewal", f"wara_after_{condition}", f"sample_after_{condition}")
    renewal, wara, sample = (
        (curves[name] - curves[f"exact_after_{condition}"]).abs().max() for name in names
    )
    assert renewal == pytest.approx(renewal_gap, abs=0.005)
    assert wara == pytest.approx({"short": 0.18, "long": 0.20}[condition], abs=0.015)
    assert sample < 1.95 / 5000**0.5  # Kolmogorov's 0.1% limit for a quarter of the intervals.


def test_the_boeing_tables_are_the_papers(table):
    weibulls, wara, moments = table("table-2"), table("table-3"), table("table-4")
    for name in ("scale", "shape"):
        assert np.allclose(weibulls[name], weibulls[f"printed_{name}"], atol=1.5e-4, rtol=0)
    assert np.allclose(weibulls["p_value"], weibulls["printed_p_value"], atol=3.5 * 0.011)
    assert np.allclose(wara["value"], wara["printed"], atol=5e-5, rtol=0)
    calculated = moments.loc[["wara", "renewal"]].to_numpy()
    assert np.allclose(calculated[:, :3], calculated[:, 3:], rtol=3e-5, atol=5e-5)
    assert moments.loc["target", "mean"] == pytest.approx(1705 / 51)
    assert table("section-6")["value"][["main_crossing", "age_5", "age_6"]].tolist() == (
        pytest.approx([24, 15.8888, 44.0917], abs=1e-4)
    )


def test_curves_outside_the_grid_are_refused_before_any_work(tmp_path, capsys):
    config = tmp_path / "other.toml"
    config.write_text("parts = [2]\nshapes = [2]\nconditional = [{ parts = 3, shape = 2 }]")
    assert harness.main("dijoux", dijoux.run, [str(config), "--output", str(tmp_path)]) == 2
    assert "3 parts of shape 2, which is not in the grid" in capsys.readouterr().err
