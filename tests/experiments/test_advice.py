import pandas as pd
import pytest

from experiments import advice, harness


def test_the_true_costs_match_the_closed_form_of_minimal_repair():
    true = advice.TrueCosts({"shape": 2.0, "q": 1.0, "kept": 1.0}, 100.0, (1.0, 10.0), (500, 30))
    assert true.best["periodic"] == pytest.approx(100 * 0.1**0.5, rel=1e-3)
    assert true.rate(50.0, "periodic") == pytest.approx((1 + 10 * 0.25) / 50)


def test_a_quick_run_judges_the_advice_under_every_truth(tmp_path):
    assert harness.main("advice", advice.run, ["--quick", "--output", str(tmp_path)]) == 0
    table = pd.read_csv(tmp_path / "advice.csv", index_col="truth")
    assert len(table) == 6
    # No advice can beat the best policy by more than the noise of the true costs.
    assert (table["regret"] > -0.01).all()
    assert table.loc["constant rate", "wear stated"] == 0
