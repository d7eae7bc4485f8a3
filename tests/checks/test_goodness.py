import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxrepair as jrp
from experiments import goodness_of_fit as experiment
from experiments import harness
from jaxrepair.inference.checks.misfit import Misfit

WEAR = jrp.VirtualAge(jrp.Weibull(10.0, 3.0), jrp.KijimaI(0.2))
SQUARE = jrp.VirtualAge(jrp.Weibull(1.0, 2.0), jrp.Minimal())
LOG = jrp.read(
    {
        "system": ["a"] * 5 + ["b"] * 2,
        "time": [1.0, 2, 3, 5, 6, 1, 3],
        "event": ["start", "failure", "pm", "failure", "end", "failure", "failure"],
    }
)


def test_residuals_by_hand():
    rescaled = jrp.residuals(SQUARE, LOG)
    assert list(rescaled.system) == ["a", "a", "a", "b", "b"]
    assert list(rescaled.residual) == pytest.approx([3, 5 + 4, 5, 1, 8])
    assert list(rescaled.censored) == [False, False, True, False, False]
    martingale = jrp.residuals(SQUARE, LOG, kind="martingale")
    assert list(martingale.time) == [2, 3, 5, 6, 1, 3]
    assert list(martingale.residual) == pytest.approx([-2, -5, -3, -5, 0, -7])
    assert list(martingale.cumulative) == pytest.approx([-2, -7, -10, -15, 0, -7])


def test_rescaled_residuals_are_unit_exponential_through_pm():
    data = jrp.simulate(WEAR, events=2000, policy=jrp.policies.Periodic(25.0))
    found = jrp.residuals(WEAR, data).query("not censored").residual
    assert stats.kstest(found, "expon").pvalue > 0.01


def test_residuals_of_counts_use_the_frailty_known_before_each_interval():
    data = jrp.read({"time": [1.0, 2.0], "count": [4, 1]})
    model = jrp.VirtualAge(SQUARE.baseline, jrp.Minimal(), frailty=jrp.GammaFrailty(0.5))
    found = jrp.residuals(model, data, kind="martingale")
    assert list(found.expected) == pytest.approx([1, 3 * (2 + 4) / (2 + 1)])
    with pytest.raises(jrp.DataError, match="martingale"):
        jrp.residuals(model, data)


def test_measures_against_slow_versions():
    expected = SQUARE.exposures(LOG)
    excess = LOG.failures - expected

    def along(key):
        strayed = np.array([excess[np.array(key) <= level].sum() for level in key])
        return strayed**2 @ expected / expected.sum() ** 2

    def measured(name):
        return Misfit((name,), LOG)(slice(None), expected)[0]

    assert measured("age") == pytest.approx(along([0, 1, 2, 3, 5, 0, 1]))
    assert measured("previous gap") == pytest.approx(along([0, 0, 2, 1, 2, 0, 1]))
    assert measured("time since PM") == pytest.approx(along([0, 1, 2, 0, 2, 0, 1]))
    assert measured("system") == pytest.approx((15**2 / 17.5 + 7**2 / 9.5) / 2)
    assert measured("action") == pytest.approx((2**2 / 4.5 + 17**2 / 18.5 + 3**2 / 4.5) / 3)
    strayed = [
        rank + 0.5 - np.minimum([3, 9, 5, 1, 8], u).sum() for rank, u in enumerate([1, 3, 8, 9])
    ]
    assert measured("distribution") == pytest.approx(np.sum(np.square(strayed)) / 16)


def test_a_wrong_rule_is_rejected_and_the_right_one_is_not():
    data = jrp.simulate(WEAR, systems=4, events=15)
    right = jrp.goodness_of_fit(jrp.fit("kijima1", data), draws=99)
    wrong = jrp.goodness_of_fit(jrp.fit("renewal", data), draws=99)
    assert right.p_value > 0.05
    assert wrong.p_value == 0.01
    assert "drift with the systems' age" in wrong.conclusion
    assert list(wrong.aspects) == ["distribution", "age", "previous gap", "system"]
    assert json.loads(json.dumps(wrong.to_dict()))["aspects"]["age"] == 0.01
    with ThreadPoolExecutor(1) as executor:
        again = jrp.goodness_of_fit(jrp.fit("kijima1", data), draws=99, executor=executor)
    assert again.to_dict() == right.to_dict()


def test_an_omitted_covariate_is_named():
    model = jrp.VirtualAge(WEAR.baseline, WEAR.rule, effects={"load": 1.5})
    data = jrp.simulate(model, systems=30, events=2, covariates={"load": np.linspace(-1, 1, 30)})
    test = jrp.goodness_of_fit(jrp.fit("kijima1", data, covariates=[]), draws=99)
    assert test.p_value <= 0.05
    assert "depend on a covariate" in test.conclusion


def test_bad_requests_are_refused():
    fit = jrp.fit("nhpp", jrp.Histories.from_times([1.0, 3, 4, 9]))
    with pytest.raises(jrp.ModelError, match="at least 19"):
        jrp.goodness_of_fit(fit, draws=5)
    with pytest.raises(jrp.ModelError, match="give the result of fit"):
        jrp.goodness_of_fit(WEAR)
    with pytest.raises(jrp.ModelError, match="no data of its own"):
        jrp.residuals(WEAR)
    with pytest.raises(jrp.ModelError, match="rescaled or martingale"):
        jrp.residuals(fit, kind="deviance")


def test_the_experiment_runs(tmp_path):
    assert (
        harness.main("goodness_of_fit", experiment.run, ["--quick", "--output", str(tmp_path)]) == 0
    )
    rates = pd.read_csv(tmp_path / "rejections.csv").groupby("measures").rejected.mean()
    assert rates["size"] < 0.25 < rates["power"]


def test_a_fault_of_the_executor_is_not_blamed_on_the_model():
    class Refusing(ThreadPoolExecutor):
        def submit(self, *_):
            raise jrp.ModelError("These workers cannot be used.")

    fit = jrp.fit("kijima1", jrp.datasets.load("boeing_7908"))
    with Refusing() as executor, pytest.raises(jrp.ModelError, match=r"^These workers"):
        jrp.goodness_of_fit(fit, executor=executor)


class PenalisedWeibull(jrp.Weibull):
    def penalty(self):
        return (self.shape - 1) ** 2


def test_chi_square_is_refused_under_a_penalty():
    data = jrp.datasets.load("boeing_7908")
    penalised = jrp.fit(jrp.VirtualAge(PenalisedWeibull(), jrp.Minimal()), data)
    with pytest.raises(jrp.ModelError, match=r"penalty.*bootstrap"):
        jrp.lrt(jrp.fit("hpp", data), penalised)
