"""The report's due list follows the plan that it advises."""

import numpy as np
import pytest

import jaxrepair as jrp


@pytest.mark.slow
def test_the_next_pms_follow_the_advice(tmp_path):
    model = jrp.VirtualAge(jrp.Weibull(100.0, 3.0), jrp.Minimal())
    ends = np.linspace(160, 240, 8)
    data = jrp.simulate(model, systems=8, until=ends, policy=jrp.policies.Periodic(150.0))
    analysis = jrp.analyze(data, cost_pm=1.0, cost_failure=5.0, draws=19)
    assert analysis.plan.timing == "periodic"
    listed = analysis.to_dict()["due"]["systems"]
    assert [each["due_in"] for each in listed] == pytest.approx(
        150 + analysis.plan.period - ends[::-1]
    )
    analysis.save_report(tmp_path / "report.html")
    assert "Next PMs" in (tmp_path / "report.html").read_text("utf-8")
    assert jrp.analyze(data, cost_pm=1.0, cost_failure=1e-4, draws=19).due is None
