"""The weights of an average, against a grid that shares no code with the package."""

import dataclasses
import json

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import jaxrepair as jrp
from jaxrepair._compatibility import enable_x64
from jaxrepair.inference.averaging import weighing
from jaxrepair.inference.averaging.candidates import candidates, prior_weights, with_frailties
from jaxrepair.inference.posing import make_space
from jaxrepair.inference.resampling import parameter_draws

KIJIMA = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.KijimaII(0.5))
DATA = jrp.simulate(KIJIMA, events=20, seed=4)
SHARES = (np.arange(200) + 0.5) / 200


def on_a_grid(gaps, model):
    """The logarithm of the evidence, and the probability that the shape is above 1."""
    unit, logs = gaps.mean(), np.arange(-2.49, 3, 0.02)
    shape = np.ones((1, 1)) if model == "hpp" else np.exp(logs)[:, None]
    weights = (
        np.zeros((1, 1)) if model == "hpp" else (stats.norm.logpdf(logs) + np.log(0.02))[:, None]
    )
    q = {"renewal": np.zeros(1), "kijima1": SHARES**3, "kijima2": SHARES}.get(model, np.ones(1))
    weights = weights + np.log((3 * SHARES**2 if model == "kijima1" else 1.0) / q.size)
    age, exposure, hazards = 0 * q, 0.0, 0.0
    for gap in gaps / unit:
        exposure = exposure + (age + gap) ** shape - age**shape
        hazards = hazards + np.log(shape / unit) + (shape - 1) * np.log(age + gap)
        age = age + q * gap if model == "kijima1" else q * (age + gap)
    # The logarithm of the failures expected in a typical gap from new, around its best value.
    rate = np.log(gaps.size / exposure)[..., None] + np.arange(-1.5, 1.5, 0.1)
    given = gaps.size * rate - np.exp(rate) * exposure[..., None] + stats.t.logpdf(rate, 4, scale=5)
    terms = logsumexp(given, axis=-1) + np.log(0.1) + hazards + weights
    return logsumexp(terms), np.exp(terms - logsumexp(terms))[shape[:, 0] > 1].sum()


@pytest.fixture(scope="module")
def average():
    return jrp.average("auto", DATA)


def test_evidence_weights_and_wear_match_a_grid(average):
    table = average.to_frame()
    evidence, wear = np.array([on_a_grid(DATA.gap, name) for name in table.index]).T
    # Over seeds the logarithm of an evidence has a standard deviation of up to 0.1.
    np.testing.assert_allclose(table["log_evidence"], evidence, atol=0.3)
    weights = np.exp(evidence - logsumexp(evidence))
    np.testing.assert_allclose(table["weight"], weights, atol=0.04)
    np.testing.assert_allclose(table["wear_probability"], wear, atol=0.06)
    assert average.wear_probability == pytest.approx(weights @ wear, abs=0.03)
    assert list(table["prior"]) == pytest.approx([0.2] * 5)
    assert sum(average.weights.values()) == pytest.approx(1)


def test_the_unit_of_time_has_no_effect(average):
    in_seconds = jrp.average("auto", DATA.with_times(3600 * DATA.time))
    assert in_seconds.weights == pytest.approx(average.weights, abs=1e-4)


def test_a_list_takes_names_models_fits_and_a_prior(average):
    models = ["hpp", jrp.fit("kijima2", DATA), jrp.VirtualAge(jrp.Weibull(), jrp.Perfect())]
    names = ["hpp", "kijima2", "VirtualAge(Weibull, Perfect)"]
    found = jrp.average(models, DATA, prior=dict(zip(names, [6, 3, 1], strict=True))).to_frame()
    assert list(found["prior"][names]) == pytest.approx([0.6, 0.3, 0.1])
    alone = average.to_frame()["log_evidence"][["hpp", "kijima2", "renewal"]]
    np.testing.assert_allclose(found["log_evidence"][names], alone, atol=0.3)


def test_a_list_without_a_constant_rate_says_so(average):
    assert average.warnings == ()
    assert "constant rate" in jrp.average(["nhpp", "renewal"], DATA).warnings[0]


def test_bounds_cut_the_prior_and_raise_its_density():
    whole, cut = (jrp.fit("renewal", DATA, bounds=x) for x in ({}, {"shape": (1.0, None)}))
    first, second = (jrp.average([x, "hpp"], DATA).to_frame().loc["renewal"] for x in (whole, cut))
    expected = first["log_evidence"] + np.log(2 * first["wear_probability"])
    assert second["log_evidence"] == pytest.approx(expected, abs=0.15)


@pytest.mark.parametrize("q", [0.0, 0.5])
def test_the_normal_law_of_large_data_agrees_with_the_sampler(q, monkeypatch):
    """With q = 0 an estimate lies on its bound, where Laplace's formula alone would not do."""
    data = jrp.simulate(KIJIMA.with_params({"q": q}), events=120, seed=3)
    models = ["hpp", "renewal", "kijima2"]
    assert jrp.fit("kijima2", data).status == ("converged" if q else "boundary")
    sampled = jrp.average(models, data).to_frame()["log_evidence"]
    monkeypatch.setattr(parameter_draws, "_MANY_FAILURES", 100)
    monkeypatch.setattr(parameter_draws, "_MANY_ROWS", 100)
    normal = jrp.average(models, data).to_frame()["log_evidence"]
    np.testing.assert_allclose(normal[models], sampled[models], atol=0.35 if q else 1.0)


def test_unlike_systems_are_not_taken_for_wear_or_for_its_opposite():
    rates = jrp.VirtualAge(jrp.Exponential(100.0), jrp.Minimal(), frailty=jrp.GammaFrailty(1.0))
    found = jrp.average("auto", jrp.simulate(rates, systems=10, until=800.0, seed=1))
    assert found.frailty_probability > 0.95
    assert found.wear_verdict == "unsettled"
    assert next(iter(found.weights)) == "hpp (frailty=gamma)"


def test_the_origin_of_a_covariate_has_no_effect():
    load = np.random.default_rng(0).normal(size=DATA.num_rows)
    near, far = (
        jrp.average(["hpp", "kijima2"], dataclasses.replace(DATA, covariates={"load": load + x}))
        for x in (0.0, 100.0)
    )
    assert far.weights == pytest.approx(near.weights, abs=0.01)


def test_the_prior_is_shared_among_accounts_of_repairs():
    serviced = jrp.simulate(KIJIMA, systems=3, until=600.0, policy=jrp.policies.Periodic(250.0))
    kinds = with_frailties(candidates(serviced), serviced)
    assert ("kijima1", "kijima2", None) in kinds
    shares = dict.fromkeys((each.model for each in kinds), 0.0)
    for kind, weight in zip(kinds, prior_weights(kinds), strict=True):
        shares[kind.model] += weight
    assert shares.pop("hpp") == pytest.approx(0.2)
    assert list(shares.values()) == pytest.approx([0.8 / len(shares)] * len(shares))


def test_wear_is_read_from_a_hazard_of_any_form():
    humped = make_space("renewal", DATA, baseline="loglogistic")
    # Its hazard falls from the start with a shape of 1 or less, and else peaks near the scale.
    draws = np.array([[1000.0, 3.0], [1000.0, 0.8], [1.0, 3.0], [900.0, 2.0], [900.0, 4.0]])
    with enable_x64(True):
        assert weighing._ageing(humped, draws, DATA) == pytest.approx((0.6, 0.4))


def test_a_late_entry_does_not_hide_wear_between_repairs():
    """A renewal forgets the past, so the evidence is that of the gaps after the first failure."""
    gaps = jrp.simulate(KIJIMA.with_params({"q": 0.0}), events=30, seed=1).gap
    log = {"time": 5000 + np.cumsum([0, *gaps]), "event": ["start"] + ["failure"] * 30}
    late = jrp.average(["hpp", "renewal"], jrp.read(log))
    whole = jrp.average(["hpp", "renewal"], jrp.Histories.from_gaps(gaps[1:]))
    assert late.wear_verdict == "rising"
    assert "leaves out 1 gap" in late.warnings[0]
    evidence = [each.to_frame()["log_evidence"] for each in (late, whole)]
    np.testing.assert_allclose(*evidence, atol=0.01)
    assert jrp.average(["hpp", "nhpp"], jrp.read(log)).warnings == ()


def test_two_failures_settle_nothing():
    found = jrp.average("auto", jrp.Histories.from_gaps([10.0, 10.0]))
    assert len(found.weights) == 5
    assert found.wear_verdict == "unsettled"


def test_ties_in_a_log_of_whole_days_make_no_spike():
    days = np.ceil(np.cumsum(np.random.default_rng(6).exponential(5, 60)))
    found = jrp.average("auto", jrp.Histories.from_times(days))
    assert (len(found.weights), next(iter(found.weights))) == (5, "hpp")
    assert (
        "9 failures that came no time after the previous event a gap of 0.25" in found.warnings[0]
    )


def test_models_without_a_maximum_are_left_out_and_named():
    found = jrp.average("auto", jrp.Histories.from_gaps(np.full(12, 5.0)))
    assert "renewal" not in found.weights
    assert any("leaves out renewal" in text for text in found.warnings)


@pytest.mark.parametrize(
    ("models", "options", "message"),
    [
        ("kijima2", {}, "or a list"),
        ([], {}, "or a list"),
        (["hpp", "hpp"], {}, "both called hpp"),
        ("auto", {"baseline": "gamma"}, "no option baseline"),
        (["hpp", "nhpp"], {"prior": {"hpp": 1}}, "each of hpp, nhpp"),
        (["hpp", "nhpp"], {"prior": {"hpp": 1, "nhpp": 0}}, "weight of nhpp is 0"),
        (["nhpp"], {"baseline": "spline"}, "has a penalty"),
    ],
)
def test_what_cannot_be_averaged_is_refused(models, options, message):
    with pytest.raises(jrp.ModelError, match=message):
        jrp.average(models, DATA, **options)


def test_a_fit_of_other_data_is_refused():
    with pytest.raises(jrp.ModelError, match="other data"):
        jrp.average([jrp.fit("nhpp", DATA.with_times(2 * DATA.time))], DATA)


def test_commands_take_the_average(command, tmp_path, average):
    DATA.to_csv(path := tmp_path / "log.csv")

    def run(*words):
        return json.loads(command(*words, path, "--model", "average", "--json")[1])

    assert run("fit")["weights"] == pytest.approx(average.weights, abs=1e-4)
    assert run("forecast", "--draws", 256)["model"] == "the average of 5 models"
    plan = run("plan", "--cost-pm", 1, "--cost-failure", 10)
    assert plan["saving_interval"][0] < plan["saving"] < plan["saving_interval"][1]
    for words in (
        ["fit", "--each"],
        ["fit", "--save", "x"],
        ["forecast", "--pm", "same"],
        ["bayes"],
    ):
        code, _, err = command(*words, path, "--model", "average")
        assert code == 2
        assert "average" in err.splitlines()[-1]


@pytest.mark.parametrize("events", [21, 64, 150])
def test_the_draws_see_the_whole_likelihood_however_the_rows_fall_into_blocks(events):
    fit = jrp.fit("kijima2", jrp.simulate(KIJIMA, systems=3, events=events))
    values = fit.solution.values * np.linspace(0.9, 1.1, 128)[:, None]
    with enable_x64(True):
        found = parameter_draws.Target(fit)._log_likelihoods(values)
    for at in (0, 127):
        model = fit.model.with_params(dict(zip(fit.free, values[at], strict=True)))
        assert found[at] == pytest.approx(model.log_prob(fit.data), rel=1e-12)
