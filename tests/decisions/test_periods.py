import json

import numpy as np
import pytest
from decisions.slow_versions import failure_counts, kijima1_period
from scipy import integrate, optimize, special

import jaxrepair as jrp

COSTS = {"cost_pm": 1.0, "cost_failure": 15.0}


def plan_for(rule, shape, cost_failure=15.0, scale=1.0, **options):
    model = jrp.VirtualAge(jrp.Weibull(scale, shape), rule)
    return jrp.optimal_period(model, cost_pm=1.0, cost_failure=cost_failure, **options)


@pytest.fixture(scope="module")
def power_fit():
    model = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.Minimal())
    return jrp.fit("nhpp", jrp.simulate(model, systems=40, until=130.0))


def test_the_power_transformers_by_maximum_likelihood(public_file, command):
    arguments = ["plan", public_file("power_transformers"), "--cost-pm", 1, "--cost-failure", 15]
    found = json.loads(command(*arguments, "--json")[1])
    figures = [found[key] for key in ("period", "lower", "upper")]
    assert figures == pytest.approx([6285.7, 4870.2, 7701.3], abs=0.1)
    assert (found["status"], found["model"], found["extrapolated"]) == ("converged", "nhpp", False)
    assert "Do PM every 6286" in command(*arguments)[1]


@pytest.mark.parametrize(
    ("prior", "expected"),
    [
        ("jeffreys-cut", (6450, 4960, 8690)),
        ("reference-cut", (6420, 4845, 9155)),
        ("shifted-gamma", (6490, 5060, 8470)),
    ],
)
def test_the_power_transformers_under_each_prior(public_data, prior, expected):
    data = public_data("power_transformers")
    plan = jrp.optimal_period(data, method="bayes", prior=prior, **COSTS)
    # The expected values are by quadrature; 20,000 draws leave an error of about 0.2%.
    assert (plan.period, plan.lower, plan.upper) == pytest.approx(expected, rel=0.006)


@pytest.mark.parametrize(("cost_failure", "period"), [(15, 4560), (5, 7222), (1.23, 14890)])
def test_the_offroad_engines_under_kijima1(public_data, cost_failure, period):
    fit = jrp.fit("kijima1", public_data("offroad_engines"))
    plan = jrp.optimal_period(fit, cost_pm=1.0, cost_failure=cost_failure)
    assert plan.period == pytest.approx(period, abs=1)
    assert plan.lower < plan.period < plan.upper


@pytest.mark.parametrize("shape", [1.5, 2.5, 3.5])
@pytest.mark.parametrize("q", [0.002, 0.05, 0.4, 0.95])
@pytest.mark.parametrize("cost_failure", [1, 4, 50])
def test_kijima1_periods_match_the_integral_equation(shape, q, cost_failure):
    plan = plan_for(jrp.KijimaI(q), shape, cost_failure)
    period, rate = kijima1_period(shape, q, cost_failure, 1.5 * plan.period)
    assert plan.period == pytest.approx(period, rel=0.005)
    assert plan.cost_rate == pytest.approx(rate, rel=5e-4)


@pytest.mark.parametrize(
    ("shape", "q", "cost_failure"), [(1.5, 0.1, 1), (2.5, 0.4, 2), (3.5, 0, 50)]
)
def test_periods_by_simulation_match_it_too(shape, q, cost_failure):
    plan = plan_for(jrp.MixedKijima(q, 1 - 1e-9), shape, cost_failure)
    period, _ = kijima1_period(shape, q, cost_failure, 1.5 * plan.period)
    assert plan.period == pytest.approx(period, rel=0.01)


@pytest.mark.parametrize(
    "rule", [jrp.Minimal(), jrp.KijimaI(1.0), jrp.KijimaI(1 - 1e-9), jrp.KijimaII(1 - 1e-9)]
)
@pytest.mark.parametrize("scale", [1e-8, 1e9])
def test_every_route_gives_the_closed_form_at_q_1_in_any_unit(rule, scale):
    plan = plan_for(rule, 2.5, scale=scale, current=scale)
    period = scale * (1.5 * 15) ** (-1 / 2.5)
    assert plan.period == pytest.approx(period, rel=1e-4)
    assert plan.saving == pytest.approx(1 - 2.5 / 1.5 / period / (16 / scale), rel=1e-3)
    ends = np.array(plan.near_best)
    rates = (1 + 15 * (ends / scale) ** 2.5) / ends
    np.testing.assert_allclose(rates, 1.05 * plan.cost_rate, rtol=3e-4)


def test_a_narrow_valley_has_its_range_around_the_period():
    plan = plan_for(jrp.Minimal(), 200.0)
    ends = np.array(plan.near_best)
    assert ends[0] < plan.period < ends[1]
    np.testing.assert_allclose((1 + 15 * ends**200) / ends, 1.05 * plan.cost_rate, rtol=1e-3)


def test_minimal_repair_of_another_baseline_is_the_root():
    baseline = jrp.HazardSum(jrp.Weibull(50.0, 0.5), jrp.Weibull(200.0, 4.0))
    plan = jrp.optimal_period(jrp.VirtualAge(baseline, jrp.Minimal()), **COSTS)
    root = optimize.brentq(lambda t: 3 * (t / 200) ** 4 - 0.5 * (t / 50) ** 0.5 - 1 / 15, 1, 1e3)
    assert plan.period == pytest.approx(root, rel=1e-8)


@pytest.mark.parametrize(("shape", "cost_failure"), [(1.3, 4.0), (2.5, 15.0), (12.0, 2.0)])
def test_a_renewal_model_is_replaced_by_age(shape, cost_failure):
    def length(age):
        return integrate.quad(lambda t: np.exp(-(t**shape)), 0, age, epsabs=1e-13)[0]

    def condition(age):
        failed = -np.expm1(-(age**shape))
        return shape * age ** (shape - 1) * length(age) - failed - 1 / (cost_failure - 1)

    plan = plan_for(jrp.Perfect(), shape, cost_failure)
    assert plan.timing == "age"
    assert plan.period == pytest.approx(optimize.brentq(condition, 1e-3, 4), rel=1e-6)
    assert plan.run_to_failure_rate == pytest.approx(cost_failure / special.gamma(1 + 1 / shape))


def test_block_replacement_is_on_request_and_a_q_of_zero_does_not_change_the_question():
    block, by_age = (plan_for(jrp.Perfect(), 2.5, timing=each) for each in ("periodic", None))
    assert block.period == pytest.approx(kijima1_period(2.5, 0.0, 15, 1.0)[0], rel=1e-3)
    assert block.period == plan_for(jrp.KijimaI(0.0), 2.5).period
    assert by_age.cost_rate < block.cost_rate


@pytest.mark.parametrize(
    ("rule", "shape", "cost_failure", "reason"),
    [
        (jrp.Minimal(), 0.8, 15, "shape is 0.8"),
        (jrp.Minimal(), 1.0, 15, "shape is 1"),
        (jrp.KijimaI(0.3), 0.6, 15, "shape is 0.6"),
        (jrp.KijimaI(0.3), 1.0, 15, "shape is 1"),
        (jrp.KijimaII(0.3), 1.0, 15, "shape is 1"),
        (jrp.KijimaII(0.3), 1.5, 1, "worth less than it costs"),
        (jrp.KijimaI(0.0), 3.5, 1.5, "worth less than it costs"),
        (jrp.Perfect(), 3.0, 1, "costs no more than a PM"),
    ],
)
def test_no_finite_period_is_an_answer(rule, shape, cost_failure, reason):
    plan = plan_for(rule, shape, cost_failure)
    assert (plan.period, plan.status, plan.to_dict()["period"]) == (None, "unbounded", None)
    assert reason in plan.reason


def test_covariates_scale_the_cost_of_failures():
    model = jrp.VirtualAge(jrp.Weibull(1.0, 2.0), jrp.Minimal(), effects={"load": np.log(4)})
    loaded = jrp.optimal_period(model, covariates={"load": 1.0}, **COSTS)
    assert loaded.period == pytest.approx(60**-0.5)
    assert "load = 0" in jrp.optimal_period(model, **COSTS).warnings[0]


def test_a_period_beyond_the_data_is_flagged(power_fit):
    plan = jrp.optimal_period(power_fit, cost_pm=20.0, cost_failure=1.0)
    assert plan.extrapolated
    assert any("extrapolation" in text for text in plan.warnings)


def test_three_methods_agree_on_the_interval_and_regret_with_enough_data(power_fit):
    delta = jrp.optimal_period(power_fit, **COSTS)
    refits = jrp.optimal_period(power_fit, interval="bootstrap", **COSTS)
    bayes = jrp.optimal_period(power_fit, method="bayes", **COSTS)
    for other in (refits, bayes):
        assert other.upper - other.lower == pytest.approx(delta.upper - delta.lower, rel=0.1)
        assert other.regret == pytest.approx(delta.regret, rel=0.2)


def test_the_posterior_density_and_least_expected_cost_match_the_draws(power_fit):
    posterior = jrp.sample_posterior("nhpp", power_fit.data, prior="jeffreys", draws=5000)
    plan = jrp.optimal_period(posterior, **COSTS)
    periods, density = plan.density
    below = integrate.cumulative_trapezoid(density, periods, initial=0)
    np.testing.assert_allclose(below, np.mean(plan.period_draws[:, None] < periods, 0), atol=0.012)
    scale, shape = posterior.parameter_draws().T
    least = optimize.minimize_scalar(
        lambda t: (1 + 15 * np.mean((t / scale) ** shape)) / t, bounds=(5, 100)
    )
    assert plan.least_cost_period == pytest.approx(least.x, rel=2e-3)
    assert f"Do PM every {plan.least_cost_period:.4g}, which" in plan.summary()
    assert f"{plan.period:.4g}" != f"{plan.least_cost_period:.4g}"


def test_draws_under_imperfect_repair_each_get_their_own_period():
    model = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.KijimaI(0.4))
    fit = jrp.fit("kijima1", jrp.simulate(model, systems=10, until=300.0))
    values = jrp.bootstrap(fit, draws=20).values
    plan = jrp.optimal_period(fit, interval="bootstrap", draws=20, **COSTS)
    expected = [plan_for(jrp.KijimaI(q), shape, scale=scale).period for scale, shape, q in values]
    np.testing.assert_allclose(plan.period_draws, expected, rtol=3e-3)


def test_a_posterior_that_doubts_wear_has_no_upper_limit():
    data = jrp.Histories.from_times([20.0, 45.0, 60.0, 80.0, 95.0], end=100.0)
    plan = jrp.optimal_period(data, method="bayes", **COSTS)
    assert (plan.upper, plan.to_dict()["upper"]) == (np.inf, None)
    assert any("no period pays" in text for text in plan.warnings)
    burn_in = jrp.Histories.from_times([1.0, 3.0, 7.0, 20.0, 50.0], end=200.0)
    assert jrp.optimal_period(burn_in, method="bayes", **COSTS).period is None


def test_imperfect_pm_needs_a_horizon_and_is_then_exact():
    model = jrp.VirtualAge(jrp.Weibull(1.0, 3.0), jrp.Minimal(), pm=jrp.ARA(0.8, memory=1))
    with pytest.raises(jrp.ModelError, match="horizon"):
        jrp.optimal_period(model, **COSTS)
    # With PM that takes a share off the whole age, minimal repairs leave the ages deterministic.
    model = jrp.VirtualAge(jrp.Weibull(1.0, 3.0), jrp.Minimal(), pm=jrp.KijimaII(0.3))

    def total(count):
        age, cost = 0.0, count - 1
        for _ in range(count):
            cost += 15 * ((age + 10 / count) ** 3 - age**3)
            age = 0.3 * (age + 10 / count)
        return cost

    best = min(range(1, 200), key=total)
    plan = jrp.optimal_period(model, horizon=10, current=1.0, **COSTS)
    assert (plan.period, plan.cost_rate) == pytest.approx((10 / best, total(best) / 10))
    assert plan.saving == pytest.approx(1 - total(best) / total(10))
    assert jrp.optimal_period(model, horizon=0.2, **COSTS).period is None


def test_a_long_life_with_a_frailty_is_planned_on_a_budget():
    model = jrp.VirtualAge(
        jrp.Weibull(1.0, 2.0), jrp.Minimal(), pm=jrp.KijimaII(0.5), frailty=jrp.GammaFrailty(0.05)
    )
    counts = np.arange(1, 3000)
    # The k-th period starts at the age τ(1 - 2^-k), and the frailty has the mean 1.
    totals = counts - 1 + 15 * (200 / counts) ** 2 * (3 * counts - 4 * (1 - 0.5**counts))
    plan = jrp.optimal_period(model, horizon=200.0, **COSTS)
    assert totals[round(200 / plan.period) - 1] == pytest.approx(totals.min(), rel=1e-3)
    assert plan.cost_rate == pytest.approx(totals.min() / 200, rel=5e-3)


def test_thousands_of_failures_that_no_pm_prevents_are_an_answer():
    model = jrp.VirtualAge(jrp.Weibull(1.0, 1.0), jrp.KijimaI(0.6), pm=jrp.KijimaII(0.3))
    plan = jrp.optimal_period(model, horizon=1000.0, **COSTS)
    assert (plan.status, plan.warnings) == ("unbounded", ())
    assert plan.run_to_failure_rate == pytest.approx(15)


def test_the_cost_of_a_policy_matches_counted_failures():
    model = jrp.VirtualAge(jrp.Weibull(1.0, 2.5), jrp.KijimaI(0.6), pm=jrp.KijimaII(0.3))
    found = jrp.policy_cost(
        model, jrp.policies.Periodic(0.8), horizon=4.0, cost_pm={"PM": 2.0}, cost_failure=10.0
    )
    counts = failure_counts(
        2.5,
        lambda age, gap: age + 0.6 * gap,
        [4.0],
        40_000,
        stops=0.8 * np.arange(1, 5),
        service=lambda age, gap: 0.3 * (age + gap),
    )
    assert found.stops == {"pm": 4}
    assert found.failures == pytest.approx(counts.mean(), abs=4 * counts.std() / 200)
    assert found.cost == pytest.approx(8 + 10 * found.failures)


def test_a_horizon_of_many_cycles_gives_the_long_run_answer_and_interval(power_fit):
    long_run = jrp.optimal_period(power_fit, **COSTS)
    plan = jrp.optimal_period(power_fit, horizon=1500, draws=100, **COSTS)
    assert plan.period == pytest.approx(long_run.period, rel=0.02)
    assert (plan.lower, plan.upper) == pytest.approx((long_run.lower, long_run.upper), rel=0.07)
    cost = jrp.policy_cost(power_fit, jrp.policies.Periodic(plan.period), horizon=1500, **COSTS)
    assert cost.cost_rate == pytest.approx(plan.cost_rate)
    assert cost.lower < cost.cost < cost.upper


@pytest.mark.parametrize(
    ("options", "named"),
    [
        (["--cost-pm", "-1"], "cost_pm"),
        (["--cost-failure", "nan"], "cost_failure"),
        (["--current", "0"], "current"),
        (["--interval", "mapped"], "no interval"),
        (["--prior", "jeffreys"], "prior"),
        (["--timing", "age"], "renewal"),
        (["--method", "nonparametric", "--model", "kijima1"], "fits no model"),
        (["--method", "nonparametric", "--horizon", "5"], "horizon"),
        (["--covariate", "load=1"], "no covariate"),
    ],
)
def test_bad_options_exit_2_and_are_named(command, options, named):
    code, output, errors = command(
        "plan", "transformers", "--cost-pm", 1, "--cost-failure", 5, *options
    )
    assert (code, output) == (2, "")
    assert named in errors


def test_kijima2_has_its_reference_period_without_noise():
    model = jrp.VirtualAge(jrp.Weibull(1000.0, 2.5), jrp.KijimaII(0.5))
    plan = jrp.optimal_period(model, cost_pm=1.0, cost_failure=2.0)
    assert (plan.period, plan.cost_rate) == pytest.approx((715.91302692, 0.00249568443678), 1e-6)
    # No grid holds ages that grow at each repair, so these are simulated.
    worse = jrp.VirtualAge(jrp.Weibull(1000.0, 2.5), jrp.KijimaII(1.05))
    assert jrp.optimal_period(worse, cost_pm=1.0, cost_failure=2.0).period < plan.period
