import pandas as pd
import pytest

import jaxrepair as jrp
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


@pytest.mark.slow
@pytest.mark.parametrize("life", [None, 400.0])
def test_the_advice_that_is_judged_is_that_of_analyze(life):
    model = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.KijimaI(0.5), pm=jrp.KijimaII(0.5))
    serviced = {"systems": 5, "until": life, "policy": jrp.policies.Periodic(100.0)}
    data = jrp.simulate(model, **(serviced if life else {"events": 30}), seed=1)
    costs = {"cost_pm": 1.0, "cost_failure": 10.0}
    average, plan = advice.advise(data, life, **costs)
    found = jrp.analyze(data, draws=19, **costs)
    assert average.weights == pytest.approx(found.average.weights)
    assert plan.timing == found.plan.timing
    assert (plan.period, plan.lower) == pytest.approx((found.plan.period, found.plan.lower))
