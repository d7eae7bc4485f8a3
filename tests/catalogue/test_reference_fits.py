"""Fits of public data sets that agree with R's VAM, with SurPyval or with both."""

import pytest

import jaxrepair as jrp


@pytest.mark.parametrize(
    ("name", "baseline", "loglik"),
    [
        ("ara:2", "weibull", -90.51990),
        ("ara:3", "weibull", -89.59975),
        ("ari:1", "weibull", -91.38274),
        ("ari:2", "weibull", -91.08632),
        ("ari:inf", "weibull", -90.90436),
        ("geometric", "weibull", -92.07648),
        ("nhpp", "loglinear", -95.52998),
        ("kijima1", "loglinear", -91.96489),
    ],
)
def test_amc_car(public_data, name, baseline, loglik):
    fit = jrp.fit(name, public_data("amc_car"), baseline=baseline)
    assert (fit.status, fit.loglik) == ("converged", pytest.approx(loglik, abs=1e-5))


def test_offroad_engines_with_perfect_and_with_imperfect_pm(public_data):
    data = public_data("offroad_engines")
    perfect, own = jrp.fit("kijima1", data), jrp.fit("kijima1", data, pm="kijima1")
    assert [perfect.loglik, own.loglik] == pytest.approx([-2114.51567, -2110.96493], abs=1e-5)
    expected = {"scale": 15514.96, "shape": 2.53660, "q": 0.44443}
    assert perfect.params == pytest.approx(expected, rel=2e-5)
    found = [own.params[name] for name in ("shape", "q", "q[pm]")]
    assert found == pytest.approx([2.66272, 0.45631, 0.10645], abs=1e-5)
