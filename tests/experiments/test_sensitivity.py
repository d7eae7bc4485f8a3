import numpy as np
import pandas as pd
import pytest

from experiments import harness, sensitivity


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sensitivity")
    assert harness.main("sensitivity", sensitivity.run, ["--quick", "--output", str(folder)]) == 0
    assert len(list(folder.glob("*.png"))) == 3
    return lambda name: pd.read_csv(folder / f"{name}.csv", index_col=0)


def test_elasticities_match_differences_and_the_units(table):
    found = table("elasticities")
    assert np.allclose(found["period"], found["period_by_differences"], atol=1e-5, rtol=0)
    # The period is a time and depends on the costs' ratio; the rate is a cost over a time.
    assert found.loc["scale", ["period", "cost_rate"]].tolist() == pytest.approx([1, -1])
    costs = found.loc[["cost_pm", "cost_failure"], ["period", "cost_rate"]].sum()
    assert costs.tolist() == pytest.approx([0, 1], abs=1e-6)


def test_influence_is_the_first_order_of_a_refit(table):
    found = table("influence")
    assert len(found) == 25
    # What is left is of the second order: about a system's share of the information.
    error = np.linalg.norm(found["change"] - found["change_by_refit"])
    assert error < 3 / 25 * np.linalg.norm(found["change_by_refit"])


def test_gradients_through_the_fit_match_refits(table):
    found = table("assumed-q")
    assert found.index.tolist() == [0.2, 0.8]
    assert np.allclose(found["period"], found["period_by_refit"], rtol=1e-7)
    assert np.allclose(found["to_q"], found["to_q_by_refits"], atol=1e-5, rtol=0)


def test_holding_the_other_parameters_gives_the_wrong_sign(table):
    found = table("assumed-q").loc[0.8]
    assert found["to_q_others_held"] < 0 < found["to_q"]
    assert 0 < found["extra_cost"] < 0.02


def test_a_policy_saves_a_little_and_its_elasticities_match_differences(table):
    found = table("policies").loc[5.0]
    assert 0 < found["saving"] < 0.03
    assert found["largest_error"] < 1e-4  # The accuracy of the grid.


def test_the_gradient_in_the_recorded_times_matches_refits(table):
    found = table("misdated-most")
    assert len(found) == 5
    assert np.allclose(found["change"], found["change_by_refits"], rtol=1e-3)
