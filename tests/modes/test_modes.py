"""Modes of failure: the likelihood, fits, simulation and forecasts."""

import dataclasses
import math
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import jaxrepair as jrp
from jaxrepair import KijimaI, KijimaII, Minimal, Modes, Perfect, Untouched, VirtualAge, Weibull

THREE = Modes(
    {
        "seal": VirtualAge(Weibull(300.0, 2.8), KijimaI(0.3), pm=KijimaII(0.0)),
        "bearing": VirtualAge(
            Weibull(500.0, 2.0), {"failure": KijimaII(0.4), "seal": KijimaII(0.9)}, pm=Untouched()
        ),
        "sensor": VirtualAge(Weibull(400.0, 0.9), KijimaII(1.0), pm=Untouched()),
    }
)
# Scale, shape, and by what happened the q and theta of its effect.
THREE_BY_HAND = {
    "seal": (300.0, 2.8, {"seal": (0.3, 1), "pm": (0.0, 0)}),
    "bearing": (500.0, 2.0, {"bearing": (0.4, 0), "seal": (0.9, 0)}),
    "sensor": (400.0, 0.9, {"sensor": (1.0, 0)}),
}


@pytest.fixture(scope="module")
def three():
    frame = pd.read_csv(Path(__file__).parent / "three_modes.csv")
    frame["event"] = frame.pop("part").fillna(frame["event"])
    return jrp.read(frame, failures=["seal", "bearing", "sensor"])


@pytest.fixture(scope="module")
def transformers():
    data = jrp.datasets.load("transformers")
    return {kind: jrp.fit("kijima2", data, modes=kind) for kind in ("own", "all", None)}


def obvious_loglik(parts, data):
    """Mode by mode and row by row."""
    total = 0.0
    for name, (scale, shape, effects) in parts.items():
        for row in range(data.num_rows):
            if data.first[row]:
                age = since = 0.0
            start, since = age + since, since + data.gap[row]
            total -= ((age + since) / scale) ** shape - (start / scale) ** shape
            part = data.modes[data.mode[row]] if data.mode[row] >= 0 else None
            if data.failed[row] and part == name:
                total += math.log(shape / scale * ((age + since) / scale) ** (shape - 1))
            serviced = data.action[row] >= 0 and part in (None, name)
            what = part if data.failed[row] else "pm" if serviced else None
            if what in effects:
                q, theta = effects[what]
                age, since = theta * (age + q * since) + (1 - theta) * q * (age + since), 0.0
    return total


def test_the_likelihood_of_three_modes_matches_the_reference(three):
    expected = {"seal": -485.2268089588, "bearing": -303.4040687325, "sensor": -262.5316913967}
    assert THREE.log_prob(three) == pytest.approx(sum(expected.values()), abs=1e-8)
    for mode, loglik in expected.items():
        assert THREE.parts[mode].log_prob(THREE.history(three, mode)) == pytest.approx(loglik)


def test_untouched_is_not_minimal_repair(three):
    rules = {"failure": KijimaI(0.3), "bearing": Minimal(), "sensor": Minimal()}
    confused = Modes(THREE.parts | {"seal": VirtualAge(Weibull(300.0, 2.8), rules)})
    seen = confused.history(three, "seal")
    assert confused.parts["seal"].log_prob(seen) == pytest.approx(-509.3325769, abs=1e-6)


def test_untouched_works_without_modes(three):
    seal = THREE.history(three, "seal")
    passed_by = VirtualAge(Weibull(300.0, 2.8), KijimaI(0.3), pm=Untouched())
    no_pm = dataclasses.replace(seal, action=np.where(seal.failed, seal.action, -1))
    assert passed_by.log_prob(seal) == pytest.approx(THREE.parts["seal"].log_prob(no_pm), abs=1e-9)


def test_fits_with_each_own_q_free_match_the_reference(three):
    fit = jrp.fit(THREE, three, fixed={"q[seal,pm]": 0.0, "q[bearing,seal]": 0.9})
    expected = {
        "seal": (-484.0272979, 272.22333, 2.690548, 0.2539749),
        "bearing": (-302.7724598, 457.48211, 2.112289, 0.3660732),
        "sensor": (-260.8484407, 550.53302, 1.265668, 0.6838544),
    }
    for mode, (loglik, *values) in expected.items():
        assert fit.modes[mode].loglik == pytest.approx(loglik, abs=1e-5)
        found = [fit.params[f"{name}[{mode}]"] for name in ("scale", "shape", "q")]
        assert found == pytest.approx(values, rel=1e-3)
    assert fit.loglik == pytest.approx(fit.model.log_prob(three), abs=1e-8)


def test_with_no_effects_it_is_surpyvals_cause_specific_process(three):
    # SurPyval 0.30, CauseSpecificNHPP.
    fit = jrp.fit("nhpp", three, modes="own", pm="untouched")
    expected = {"seal": -508.44990478, "bearing": -308.36450054, "sensor": -260.94044903}
    assert {x: y.loglik for x, y in fit.modes.items()} == pytest.approx(expected, abs=1e-5)
    assert fit.params["shape[seal]"] == pytest.approx(1.1447145, rel=1e-4)


def test_the_transformers_by_mode_match_the_reference(transformers):
    expected = {
        "own": {"monophase": (-185.3801479, 0.9304309), "three-phase": (-226.7718864, 0.0)},
        "all": {"monophase": (-182.1832367, 0.7489149), "three-phase": (-220.0726358, 0.3075824)},
    }
    for kind, modes in expected.items():
        for mode, (loglik, q) in modes.items():
            assert transformers[kind].modes[mode].loglik == pytest.approx(loglik, abs=1e-5)
            assert transformers[kind].params[f"q[{mode}]"] == pytest.approx(q, rel=1e-3)
    ranking = jrp.compare(list(transformers.values()), transformers[None].data)
    table = ranking.to_frame()
    assert list(table.index) == ["kijima2", "kijima2 (modes=all)", "kijima2 (modes=own)"]
    assert list(table["loglik"]) == pytest.approx([-403.458551, -402.255872, -412.152034])
    assert list(table["parameters"]) == [4, 6, 6]


def test_tests_of_own_against_all_and_against_pooling(transformers):
    pooling = jrp.lrt(transformers[None], transformers["all"], draws=99)
    assert pooling.statistic == pytest.approx(2 * (403.458551 - 402.255872), abs=1e-4)
    assert pooling.df == 2
    # The large-sample law gives 0.30, and the simulated one has a standard error of 0.05.
    assert pooling.p_value == pytest.approx(stats.chi2.sf(pooling.statistic, 2), abs=0.17)
    assert jrp.lrt(transformers["own"], transformers["all"], draws=99).p_value <= 0.02


def test_intervals_are_those_of_each_mode_alone(transformers):
    fit = transformers["all"]
    alone = jrp.fit("kijima2", fit.model.history(fit.data, "monophase"))
    assert fit.se["shape[monophase]"] == pytest.approx(alone.se["shape"], rel=1e-4)
    held = {"q[monophase]": np.array([0.5]), "q[three-phase]": fit.params["q[three-phase]"]}
    drop = fit.loglik - jrp.profile_likelihood(fit, held)
    assert drop == pytest.approx(alone.loglik - jrp.profile_likelihood(alone, {"q": 0.5}), abs=1e-6)
    first, second = (fit.free.index(f"scale[{mode}]") for mode in fit.model.modes)
    assert fit.covariance[first, second] == 0


def test_a_fit_with_modes_is_saved_whole(transformers, tmp_path):
    transformers["all"].save(tmp_path / "fit.json")
    loaded = jrp.load(tmp_path / "fit.json")
    assert loaded.params == transformers["all"].params
    assert (loaded.model.modes, loaded.model.acts_on) == (("three-phase", "monophase"), "all")
    assert loaded.summary() == transformers["all"].summary()


@pytest.fixture(scope="module")
def simulated():
    plan = [jrp.policies.Periodic(400.0), jrp.policies.Periodic(200.0, mode="seal")]
    return jrp.simulate(THREE, systems=200, until=2100.0, policy=plan, seed=3)


def test_a_simulated_log_has_the_obvious_likelihood(simulated):
    some = simulated.select(range(8))
    assert THREE.log_prob(some) == pytest.approx(obvious_loglik(THREE_BY_HAND, some), abs=1e-8)
    stops = ~some.failed & (some.action >= 0) & (some.system == 0)
    assert list(some.time[stops & (some.mode < 0)]) == [400.0, 800.0, 1200.0, 1600.0, 2000.0]
    assert list(some.time[stops & (some.mode == 0)]) == [200.0, 600.0, 1000.0, 1400.0, 1800.0]


def test_simulated_cross_effects_are_recovered(simulated):
    fit = jrp.fit(THREE, simulated, fixed={"q[seal,pm]": 0.0, "q[sensor]": 1.0})
    for name in fit.free:
        assert abs(fit.params[name] - THREE.params[name]) < 3.5 * fit.se[name], name
    assert fit.se["q[bearing,seal]"] < 0.1


def test_the_forecast_says_which_part_fails_next(three):
    some = three.select([0])
    found = jrp.forecast(THREE, some, next=1, horizon=300.0).modes.set_index("mode")
    laws = {x: THREE.parts[x].next_gap(THREE.history(some, x)) for x in THREE.modes}
    times = np.linspace(0, 3000, 3001)
    alive = {mode: np.asarray(law.survival(times)) for mode, law in laws.items()}
    for mode, own in alive.items():
        rest = math.prod(each for name, each in alive.items() if name != mode)
        expected = integrate.trapezoid(rest, 1 - own)
        assert found.loc[mode, "probability"] == pytest.approx(expected, abs=4 * 0.5 / 128)
    end = some.end[0]
    poisson = ((end + 300) / 400) ** 0.9 - (end / 400) ** 0.9
    assert found.loc["sensor", "mean"] == pytest.approx(poisson, abs=4 * poisson**0.5 / 128)


STOPPING = Modes(
    {
        "failure": VirtualAge(Weibull(50.0, 1.0), Minimal(), pm=KijimaII(0.5)),
        "planned": VirtualAge(Weibull(40.0, 3.0), Perfect()),
        "retired": VirtualAge(Weibull(200.0, 1.0), Minimal()),
    }
)


def test_retirement_ends_histories_and_lowers_the_counts():
    data = jrp.simulate(STOPPING, systems=600, until=300.0, seed=1)
    gone = 1 - math.exp(-300 / 200)
    assert len(data.retired) / 600 == pytest.approx(gone, abs=4 * 0.017)
    assert np.array_equal(data.end < 300, np.isin(data.systems, data.retired))
    expected = 200 * gone / 50
    ahead = jrp.forecast(STOPPING, horizon=300.0)
    assert ahead.fleet["mean"] == pytest.approx(expected, abs=4 * ahead.fleet_draws.std() / 128)
    assert jrp.mean_function(STOPPING, 300.0) == pytest.approx(expected, rel=0.02)

    fit = jrp.fit("renewal", data, stops=["planned", "retired"], pm="minimal")
    assert fit.model.modes == ("failure", "planned", "retired")
    for name, truth in {"shape[planned]": 3.0, "scale[planned]": 40, "scale[retired]": 200}.items():
        assert abs(fit.params[name] - truth) < 3.5 * fit.se[name], name


def test_the_probability_of_each_kind_of_stop_over_time():
    data = jrp.read(pd.DataFrame({"time": [30.0, 100.0], "event": ["pm", "end"]}))
    hazards = np.array([1 / 50, 3 / 40 * (50 / 40) ** 2, 1 / 200])
    found = STOPPING.mode_probabilities(data, np.array([80.0]))
    assert np.ravel(list(found.values())) == pytest.approx(hazards / hazards.sum())


def test_rare_and_blank_modes_are_pooled_and_named(simulated):
    some = simulated.select(range(8))
    mode, failures = some.mode.copy(), np.flatnonzero(some.failed)
    mode[failures[:2]], mode[failures[2:5]] = -1, 3
    data = dataclasses.replace(some, mode=mode, modes=(*some.modes, "hose"))
    fit = jrp.fit("renewal", data, modes="own")
    assert fit.model.modes[-1] == "other"
    assert fit.params["scale[other]"] == pytest.approx(8 * 2100 / 5)
    assert "hose (3), no part named (2)" in fit.warnings[0]
    with pytest.raises(jrp.ModelError, match=f"Row {data.source_row[failures[0]]}: .* no mode"):
        THREE.log_prob(data)


@pytest.mark.slow
def test_a_backtest_scores_when_a_failure_came_and_not_which(three):
    # Constant rates of the parts add up to the constant rate of the whole.
    by_part = jrp.fit("hpp", three, modes="own").model
    scores = jrp.backtest([by_part], three, first=100, origins=3, plug_in=True).to_frame()
    assert scores["log_score"].iloc[0] == pytest.approx(scores["log_score"].iloc[1], abs=1e-4)


@pytest.mark.slow
def test_renewing_the_whole_machine_costs_the_sum_of_its_parts():
    parts = {x: VirtualAge(Weibull(100.0, 3.0), Minimal()) for x in "ab"}
    plan = jrp.optimal_period(Modes(parts), cost_pm=1.0, cost_failure=10.0)
    assert plan.period == pytest.approx(100 * (1 / 40) ** (1 / 3), rel=0.01)


def test_wrong_requests_say_what_to_do():
    plain = jrp.Histories.from_gaps(np.arange(1.0, 30.0))
    with pytest.raises(jrp.DataError, match="--mode-column"):
        jrp.fit("kijima2", plain, modes="own")
    with pytest.raises(jrp.ModelError, match=r"no mode 'belt'\. Its modes are seal"):
        jrp.simulate(THREE, events=3, policy=jrp.policies.Periodic(5.0, mode="belt"))
    with pytest.raises(jrp.ModelError, match='"own" or "all"'):
        Modes(THREE.parts, acts_on="some")


def test_the_gradient_matches_finite_differences(three, x64):
    def loglik(q):
        return THREE.with_params({"q[bearing,seal]": q}).log_prob(three)

    assert jax.grad(loglik)(0.9) == pytest.approx((loglik(0.90001) - loglik(0.89999)) / 2e-5)


@pytest.mark.slow
def test_an_average_for_each_mode_forecasts_as_its_parts_do(three):
    average = jrp.average(["hpp", "kijima2", "renewal"], three, modes="own", pm="untouched")
    assert average.modes["bearing"].wear_probability > 0.9
    whole = jrp.forecast(average, horizon=500.0, draws=4096).fleet_modes.set_index("mode")
    alone = jrp.forecast(average.modes["bearing"], horizon=500.0, draws=4096)
    error = alone.fleet_draws.std() * math.sqrt(2 / 1024)
    assert whole.loc["bearing", "mean"] == pytest.approx(alone.fleet["mean"], abs=4 * error)


@pytest.mark.slow
def test_a_posterior_agrees_with_the_fit_and_passes_its_check(simulated):
    some = simulated.select(range(30))
    fixed = {"q[seal,pm]": 0.0, "q[sensor]": 1.0}
    fit = jrp.fit(THREE, some, fixed=fixed)
    posterior = jrp.sample_posterior(THREE, some, fixed=fixed, draws=300, warmup=300, chains=2)
    for name in ("shape[seal]", "shape[sensor]", "scale[bearing]"):
        assert posterior.params[name] == pytest.approx(fit.params[name], abs=fit.se[name])
    assert jrp.goodness_of_fit(fit).p_value > 0.05
    ahead = [jrp.forecast(x, horizon=200.0, draws=1024).fleet["mean"] for x in (fit, posterior)]
    assert ahead[0] == pytest.approx(ahead[1], rel=0.05)


@pytest.mark.slow
def test_the_traceable_fit_is_the_same(transformers):
    found = jrp.maximize("kijima2", transformers["all"].data, modes="all")
    assert found.params == pytest.approx(transformers["all"].params, rel=1e-5)


def test_what_needs_one_age_says_that_the_modes_are_the_reason():
    with pytest.raises(jrp.ModelError, match="each mode has its own"):
        jrp.simulate(THREE, events=3, policy=jrp.policies.AtAge(80.0))
    with pytest.raises(jrp.ModelError, match="not WARA: it has modes of failure"):
        jrp.wara.interval_moment(THREE, 1)
    with pytest.raises(jrp.ModelError, match="no single virtual age"):
        _ = THREE.next_gap().age
