"""Every baseline and every rule, from simulation through a fit to a file and back."""

import numpy as np
import pytest
from scipy import stats

import jaxrepair as jrp
from jaxrepair.models.catalogue import build_model, component_classes
from jaxrepair.models.rules.rule import Rule

WEIBULL = jrp.Weibull(10.0, 2.5)
BATHTUB = jrp.HazardSum(jrp.Weibull(20.0, 0.6), jrp.Weibull(10.0, 4.0))
MIXTURE = jrp.Mixture(jrp.Weibull(3.0, 2.5), jrp.Weibull(12.0, 4.0), 0.3)

# Each case costs a compilation, so it takes a baseline and two rules at once. A case is the true
# model, then the name and options from which a fit must find it with no hint of its values.
CASES = {
    "exponential": (
        jrp.VirtualAge(jrp.Exponential(10.0), jrp.Geometric(1.3, "sqrt"), pm=jrp.QuasiPerfect()),
        ("geometric:sqrt", {"pm": "quasiperfect"}),
    ),
    "weibull": (
        jrp.VirtualAge(
            WEIBULL,
            jrp.RepairEffects(jrp.ARI(0.6, np.inf), {"load": 0.8}),
            effects={"load": 0.4},
            frailty=jrp.GammaFrailty(0.4),
        ),
        ("ari:inf", {"covariates": ["load"], "repair_covariates": ["load"], "frailty": "gamma"}),
    ),
    "gamma": (jrp.VirtualAge(jrp.Gamma(3.0, 3.5), jrp.KijimaI(0.2)), ("kijima1", {})),
    "lognormal": (
        jrp.VirtualAge(jrp.LogNormal(9.0, 0.5), jrp.ARA(0.7, 3), pm=jrp.Minimal()),
        ("ara:3", {"pm": "minimal"}),
    ),
    "loglogistic": (
        jrp.VirtualAge(jrp.LogLogistic(9.0, 4.0), jrp.GeometricARA(0.8, 2, 1.1, "log")),
        ("geometric-ara:2:log", {}),
    ),
    "loglinear": (
        jrp.VirtualAge(jrp.LogLinear(40.0, 0.25), jrp.MixedKijima(0.4, {"failure": 0.5})),
        ("mixed", {}),
    ),
    "shifted-weibull": (
        jrp.VirtualAge(jrp.ShiftedWeibull(3.0, 0.5, 0.1), jrp.Perfect()),
        ("renewal", {}),
    ),
    "bathtub": (jrp.VirtualAge(BATHTUB, jrp.Rollback()), ("rollback", {})),
    "mixture": (jrp.VirtualAge(MIXTURE, jrp.KijimaII(0.1)), ("kijima2", {})),
}


def test_the_cases_leave_out_no_baseline_and_no_rule():
    # The spline has tests of its own, since no fixed truth is of its family. `Untouched` has
    # them among those of the modes.
    text = repr([model for model, _ in CASES.values()])
    parts = [c for c in component_classes().values() if issubclass(c, jrp.Baseline | Rule)]
    assert [c.__name__ for c in parts if f"{c.__name__}(" not in text] == ["Spline", "Untouched"]


@pytest.mark.parametrize("baseline", CASES)
def test_simulate_fit_save_and_load(baseline, tmp_path):
    truth, (name, options) = CASES[baseline]
    data = jrp.simulate(
        truth,
        systems=64,
        events=8,
        policy=jrp.policies.Periodic(30.0),
        covariates=dict.fromkeys(truth.covariate_names, np.linspace(-1.5, 1.5, 64)),
    )
    # Joined across the PMs, and across the systems' ends, the exposures make one Poisson process.
    rescaled = np.diff(np.cumsum(truth.exposures(data))[data.failed], prepend=0.0)
    assert stats.kstest(rescaled, "expon").pvalue > 0.01

    fit = jrp.fit(name, data, baseline=baseline, **options)
    assert fit.status == "converged"
    assert fit.loglik >= truth.log_prob(data)
    assert np.all(np.linalg.eigvalsh(fit.covariance) > 0)
    assert fit.params.keys() == truth.params.keys()
    if truth.baseline is MIXTURE and fit.params["weight"] > 0.5:  # The parts' order is arbitrary.
        swapped = jrp.Mixture(MIXTURE.second, MIXTURE.first, 1 - MIXTURE.weight)
        truth = truth.with_params(swapped.params)
    for key, value in truth.params.items():
        assert abs(fit.params[key] - value) < 3.3 * fit.se[key] < 3.3 * abs(value), key
    assert repr(
        build_model(name, data, baseline=baseline, **options).with_params(truth.params)
    ) == repr(truth)
    assert "risk of failure" in " ".join(fit.summary().split())

    fit.save(tmp_path / "fit.json")
    loaded = jrp.load(tmp_path / "fit.json")
    assert loaded.model == fit.model
    assert loaded.to_dict() == fit.to_dict()
