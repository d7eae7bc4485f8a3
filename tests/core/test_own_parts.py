"""A user's own rules and dynamics, against slow obvious versions and the built-in equals."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrepair as jrp

DURATION = jrp.Constraint.positive(time_power=1)


class Tiring(jrp.Rule):
    """Each repair since new leaves more of the age, and so does a greater load."""

    fatigue: float = jrp.parameter(jrp.Constraint.positive(), 0.2)
    covariate_names = ("load",)

    def initial_state(self):
        return 0

    def after_action(self, age, gap, state, covariates):
        kept = 1 - jnp.exp(-self.fatigue * (state + 1) * covariates["load"])
        return kept * (age + gap), state + 1


class Shocks(jrp.Dynamics):
    """Hawkes's process. A PM removes the excitement, and a polish half of it."""

    scale: float = jrp.parameter(DURATION, 10.0)
    branching: float = jrp.parameter(jrp.Constraint(lower=0.0, upper=1.0), 0.3)
    decay: float = jrp.parameter(DURATION, 1.0)
    actions = ("failure", "pm", "polish")

    def init(self):
        return {"left": 0}

    def log_intensity(self, state, span, covariates):
        return jnp.log(1 / self.scale + state["left"] / self.decay * jnp.exp(-span / self.decay))

    def exposure(self, state, span, covariates):
        return span / self.scale - state["left"] * jnp.expm1(-span / self.decay)

    def advance(self, state, span, failures, covariates):
        return {"left": state["left"] * jnp.exp(-span / self.decay) + self.branching * failures}

    def act(self, state, action, covariates):
        return {"left": state["left"] * jnp.array([1, 0, 0.5])[action]}


class TwoCauses(jrp.Dynamics):
    """Kijima II with two competing Weibull causes, which gives a value for each."""

    def init(self):
        return 0.0

    def log_intensity(self, state, span, covariates):
        age = jnp.where(state + span > 0, state + span, 1.0)
        return jnp.log(jnp.array([1 / 20, 3 * age**2 / 8**3]))

    def exposure(self, state, span, covariates):
        return jnp.array([span / 20, ((state + span) ** 3 - state**3) / 8**3])

    def advance(self, state, span, failures, covariates):
        return state + span

    def act(self, state, action, covariates):
        return jnp.where(action == self.PM, 0.0, 0.4 * state)


TIMES = [1.0, 2.5, 3.0, 4.0, 6.0, 6.5, 7.0, 9.0, 2.0, 2.2, 5.0]
EVENTS = ["patch", "swap", "polish", "patch", "pm", "swap", "patch", "end", "patch", "swap", "end"]
SYSTEMS = [1] * 8 + [2] * 3


@pytest.fixture(scope="module")
def log():
    columns = {"system": SYSTEMS, "time": TIMES, "event": EVENTS, "load": np.add(SYSTEMS, 0.5)}
    kinds = {"failures": ["patch", "swap"], "planned": ["pm", "polish"]}
    return jrp.read(columns, covariates=["load"], **kinds)


def steps():
    for index, (system, time, event) in enumerate(zip(SYSTEMS, TIMES, EVENTS, strict=True)):
        first = index == 0 or SYSTEMS[index - 1] != system
        yield first, system, time - (0 if first else TIMES[index - 1]), event


def test_a_rule_keeps_one_state_for_all_its_actions_until_a_perfect_one(log):
    model = jrp.VirtualAge(jrp.Weibull(3.0, 2.0), {"failure": Tiring(), "polish": jrp.KijimaI(0.5)})
    expected = []
    for first, system, gap, event in steps():
        age, count = (0.0, 0) if first else (age, count)
        if event in ("patch", "swap"):
            count += 1
            age = (1 - np.exp(-0.2 * count * (system + 0.5))) * (age + gap)
        elif event == "pm":
            age, count = 0.0, 0
        else:
            age += gap * (0.5 if event == "polish" else 1)
        expected.append(age)
    np.testing.assert_allclose(model.effective_ages(log), expected, rtol=1e-13)


def test_a_stateful_rule_is_simulated_fitted_and_saved(tmp_path):
    truth = jrp.VirtualAge(jrp.Weibull(10.0, 3.0), Tiring(0.1))
    data = jrp.simulate(truth, systems=40, events=12, covariates={"load": np.linspace(0.5, 2, 40)})
    fit = jrp.fit(jrp.VirtualAge(jrp.Weibull(), Tiring()), data)
    assert fit.status == "converged"
    assert all(abs(fit.params[x] - value) < 3 * fit.se[x] for x, value in truth.params.items())
    fit.save(tmp_path / "fit.json")
    assert jrp.load(tmp_path / "fit.json", classes=[Tiring]).model == fit.model


def test_the_likelihood_of_own_dynamics(log):
    expected = []
    for first, _, gap, event in steps():
        left = 0.0 if first else left
        failed, decayed = event in ("patch", "swap"), left * np.exp(-gap)
        expected.append(failed * np.log(0.1 + decayed) - gap / 10 - (left - decayed))
        left = (decayed + 0.3 * failed) * {"pm": 0, "polish": 0.5}.get(event, 1)
    np.testing.assert_allclose(
        jrp.CustomProcess(Shocks()).log_prob_terms(log), expected, rtol=1e-13
    )


def test_own_dynamics_compose_with_covariates_and_frailty_as_built_in_ones_do(log):
    extras = {"effects": {"load": 0.3}, "frailty": jrp.GammaFrailty(0.4)}
    baseline = jrp.HazardSum(jrp.Exponential(20.0), jrp.Weibull(8.0, 3.0))
    built_in = jrp.VirtualAge(baseline, jrp.KijimaII(0.4), **extras)
    own = jrp.CustomProcess(TwoCauses(), **extras)
    np.testing.assert_allclose(own.log_prob_terms(log), built_in.log_prob_terms(log), rtol=1e-12)
    np.testing.assert_allclose(own.frailties(log), built_in.frailties(log), rtol=1e-12)
    options = {"systems": 3, "until": 60.0, "covariates": {"load": 1.0}}
    ours, theirs = (
        jrp.simulate(model, policy=jrp.policies.Periodic(25.0), **options)
        for model in (own, built_in)
    )
    np.testing.assert_allclose(ours.time, theirs.time, rtol=1e-9)


def test_own_dynamics_get_a_fit_a_posterior_and_forecasts(tmp_path):
    truth = Shocks(10.0, 0.5, 0.8)
    data = jrp.simulate(truth, systems=10, until=200.0)
    fit = jrp.fit(Shocks(), data)
    assert (fit.status, type(fit.model.dynamics)) == ("converged", Shocks)
    assert all(abs(fit.params[x] - value) < 3 * fit.se[x] for x, value in truth.params.items())
    assert "branching" in fit.summary()
    fit.save(tmp_path / "fit.json")
    assert jrp.load(tmp_path / "fit.json", classes=[Shocks]).model == fit.model

    posterior = jrp.sample_posterior(Shocks(), data, draws=150, warmup=150, chains=2)
    assert all(abs(posterior.params[x] - fit.params[x]) < fit.se[x] for x in fit.free)
    assert "branching" in posterior.summary()

    # From new, the mean count is (t - branching·lag·(1 - exp(-t/lag)))/(scale·(1 - branching)).
    lag = 0.8 / (1 - 0.5)
    mean = (50 - 0.5 * lag * -np.expm1(-50 / lag)) / (10 * (1 - 0.5))
    ahead = jrp.forecast(truth, horizon=50.0)
    assert (
        abs(ahead.fleet["mean"] - mean) < 4 * ahead.fleet_draws.std() / ahead.fleet_draws.size**0.5
    )
    assert jrp.forecast(fit, horizon=50.0).fleet["mean"] == pytest.approx(10 * mean, rel=0.25)


def test_what_own_dynamics_lack_is_said(log):
    with pytest.raises(jrp.ModelError, match=r"Shocks .* no virtual age"):
        jrp.CustomProcess(Shocks()).effective_ages(log)
    with pytest.raises(jrp.ModelError, match="AtAge needs a virtual age"):
        jrp.simulate(Shocks(), until=5.0, policy=jrp.policies.AtAge(1.0))
    with pytest.raises(jrp.ModelError, match="no initial age"):
        jrp.fit(Shocks(), log, fixed={"initial_age": 3.0})


class OwnLikelihood(jrp.VirtualAge):
    def log_prob(self, data):
        return 2 * super().log_prob(data)


class OwnDensity(Shocks):
    def log_prob(self, rows):
        return 0.0


@pytest.mark.parametrize("model", [OwnLikelihood(jrp.Weibull(), jrp.Minimal()), OwnDensity()])
@pytest.mark.parametrize("call", [jrp.fit, jrp.sample_posterior, jrp.forecast])
def test_a_likelihood_that_would_be_ignored_is_refused(model, call, log):
    with pytest.raises(jrp.ModelError, match=r"Own\w+ defines log_prob, which fits"):
        call(model, log)


def test_an_override_that_a_built_in_rule_would_ignore_is_refused():
    class Halving(jrp.KijimaII):
        def age_after(self, age, gap):
            return (age + gap) / 2

    with pytest.raises(jrp.ModelError, match="Halving defines age_after"):
        Halving()


def test_a_baseline_whose_methods_disagree_is_refused():
    class Background(jrp.Weibull):
        extra: float = jrp.parameter(jrp.Constraint.nonnegative(time_power=-1), 0.0)

        def cumulative_hazard(self, age):
            return (age / self.scale) ** self.shape + self.extra * age

    class Square(jrp.Baseline):
        slope: float = eqx.field(static=True)

        def cumulative_hazard(self, age):
            return age**2

        def hazard(self, age):
            return self.slope * age

    with pytest.raises(jrp.ModelError, match=r"Background.*log_hazard.*cumulative_hazard"):
        Background()
    with pytest.raises(jrp.ModelError, match=r"Square.* hazard .*cumulative_hazard"):
        Square(3.0)
    assert Square(2.0).log_hazard(1.0) == pytest.approx(np.log(2))


def test_policies_read_the_state_through_every_wrapper():
    class Seen(jrp.policies.Policy):
        def next_stop(self, situation):
            state = situation.state
            due = state.repaired & (state.failures >= 2) & (state.virtual_age > 0)
            return jnp.where(due, situation.clock - state.elapsed + 1e-6, jnp.inf)

    model = jrp.DecisionDependent(jrp.Weibull(5.0, 2.0), frailty=jrp.GammaFrailty(0.1))
    data = jrp.simulate(model, events=7, policy=Seen())
    assert data.failed.tolist() == [True, True, False, True, False, True, False]


def test_structure_holds_for_every_value_of_what_varies():
    model = jrp.VirtualAge(jrp.Weibull(), jrp.ARA(0.0, memory=1), pm=jrp.KijimaII(0.0))
    repairs, pms = (["patch", "swap"], [False, False]), (["pm"], [True])
    given, fitted = model.structure(), model.structure(varying=["rho", "q[pm]"])
    assert given.is_poisson(*repairs) and given.renews(*pms) and given.is_plain
    assert not fitted.is_poisson(*repairs) and not fitted.renews(*pms)
    assert fitted.state_follows_time(*repairs) and not fitted.state_follows_time(*pms)
    own = jrp.CustomProcess(Shocks()).structure()
    assert (own.has_age, own.power_law, own.renews(*pms)) == (False, None, False)
