"""Every call that takes evidence against every kind of it, and likewise for seeds."""

import dataclasses
import inspect
import warnings
from pathlib import Path

import jax
import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxrepair as jrp
from jaxrepair import plots, superposition, wara
from jaxrepair._random import random_streams
from jaxrepair.models.one_model import OneModel

DATA = jrp.datasets.load("transformers")
FLEET = jrp.datasets.load("boeing_three")
COSTS = {"cost_pm": 1.0, "cost_failure": 10.0}
SAVED = Path(__file__).parent / "saved" / "release_5a30282"
KINDS = ["model", "fit", "posterior", "hierarchy", "average"]


@pytest.fixture(scope="module")
def evidence():
    fit, posterior = jrp.fit("renewal", DATA), jrp.sample_posterior("nhpp", DATA, prior="jeffreys")
    # Draws of a renewal process, which every call can take, made without compiling a sampler.
    noise = np.exp(0.05 * np.random.default_rng(0).normal(size=(2, 2, 32)))
    samples = {name: x * each for (name, x), each in zip(fit.params.items(), noise, strict=True)}
    posterior = dataclasses.replace(
        posterior,
        space=fit.space,
        samples=samples,
        diverging=np.zeros((2, 32), bool),
        expected_count=None,
    )
    hierarchy = dataclasses.replace(
        posterior,
        system_samples={"scale": 1.1 * samples["scale"][..., None]},
        new_system_samples={"scale": samples["scale"] * noise[1]},
    )
    unbounded = jrp.load(SAVED / "unbounded.json")
    kinds = fit.model, fit, posterior, hierarchy, jrp.average(["hpp", fit], DATA), unbounded
    return dict(zip([*KINDS, "unbounded"], kinds, strict=True))


def drawn(plot, *arguments, **options):
    lines = plot(*arguments, **options, ax=Figure().subplots()).get_lines()
    return np.concatenate([np.ravel(line.get_ydata()) for line in lines])


def on_data(given):
    """A model is given its data; a fit or a posterior has its own."""
    return (given, DATA) if isinstance(given, jrp.Process) else (given,)


def wara_call(name):
    function = getattr(wara, name)
    wanted = [x for x in inspect.signature(function).parameters.values() if x.default is x.empty]
    options = {"longer_than": 1.0} if name == "conditional_survival" else {}
    return lambda x: jax.tree.leaves(numbers(function(x, *[2] * (len(wanted) - 1), **options)))


def numbers(result):
    return result.to_dict() if hasattr(result, "to_dict") else result


# These need one model: a posterior gives what its medians give, and says so.
ONE_MODEL = {
    "simulate": lambda x: jrp.simulate(x, events=5).time,
    "mean_function": lambda x: jrp.mean_function(x, 500.0),
    "count_distribution": lambda x: jrp.count_distribution(x, 200.0, most=4),
    "residuals": lambda x: jrp.residuals(*on_data(x)).residual,
    "plots.intensity": lambda x: drawn(plots.intensity, *on_data(x)),
    "plots.virtual_age": lambda x: drawn(plots.virtual_age, *on_data(x)),
    "plots.residual_qq": lambda x: drawn(plots.residual_qq, *on_data(x)),
    "plots.mcf": lambda x: drawn(plots.mcf, DATA, x),
    "superposition": lambda x: superposition.interval_survival([x, x], 50.0),
    **{f"wara.{name}": wara_call(name) for name in wara.__all__ if name.islower()},
}
# The same, but they have no other way to get data, and so refuse a bare model.
ONE_MODEL_WITH_DATA = {
    "cumulative_time_band": lambda x: jrp.cumulative_time_band(x, draws=64)["mean"],
    "plots.cumulative_times": lambda x: drawn(plots.cumulative_times, x, draws=64),
}
# The same, with the caveat among the result's own warnings.
ONE_MODEL_RESULTS = {
    "elasticities": lambda x: jrp.elasticities(x, lambda model: model.baseline.scale),
    "simulation_study": lambda x: jrp.simulation_study(x, events=20, draws=4),
    "forecast": lambda x: jrp.forecast(*on_data(x), plug_in=True, draws=256),
    "policy_cost": lambda x: cost(x, plug_in=True),
}
# These carry a fit's or a posterior's uncertainty. Each gives the ends of an interval.
DRAWS = {
    "forecast": lambda x: jrp.forecast(*on_data(x), draws=256).next[["lower", "upper"]].iloc[0],
    "policy_cost": lambda x: ends(cost(x)),
    "optimal_period": lambda x: ends(jrp.optimal_period(x, **COSTS)),
}
# These take any evidence too. Each gives a figure that its kind should hardly move.
AHEAD = {"horizon": 1000.0, "draws": 512}
OPERATIONS = {
    "availability": lambda x: jrp.availability(x, repair_time=20.0, **AHEAD).mean,
    "budget": lambda x: jrp.budget(x, cost_failure=1.0, **AHEAD).mean,
    "spares": lambda x: jrp.spares(x, **AHEAD).mean,
    "optimal_policy": lambda x: jrp.optimal_policy(x, **COSTS).cost_rate,
    "optimal_schedule": lambda x: jrp.optimal_schedule(x, horizon=300.0, **COSTS).cost,
}
OTHERS = {
    "due_list": lambda x: jrp.due_list(x, jrp.policies.AtAge(100.0), DATA),
    "group_plan": lambda x: jrp.group_plan(x, **COSTS),
}
# These need the likelihood's maximum itself.
FIT_ONLY = {
    "bootstrap": lambda x: jrp.bootstrap(x, draws=4),
    "delta_method": lambda x: jrp.delta_method(x, lambda model: model.baseline.scale),
    "goodness_of_fit": lambda x: jrp.goodness_of_fit(x, draws=19),
    "influence": lambda x: jrp.influence(x, lambda model: model.baseline.scale),
    "lrt": lambda x: jrp.lrt(x, x),
    "minimal_repair_test": jrp.minimal_repair_test,
    "profile_likelihood": lambda x: jrp.profile_likelihood(x, {"shape": 1.0}),
    "plots.profile": lambda x: drawn(plots.profile, x, "shape"),
    "plots.surface": lambda x: drawn(plots.surface, x),
}


def cost(given, **options):
    return jrp.policy_cost(
        given, jrp.policies.Periodic(100.0), horizon=300.0, **COSTS, draws=64, **options
    )


def ends(result):
    return result.lower, result.upper


def said(call, given):
    """The call's result, and the Python warnings that it gave about medians."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return call(given), [each for each in caught if "medians" in str(each.message)]


# The age of a renewal process has no density, whatever the evidence.
@pytest.mark.parametrize("name", [name for name in ONE_MODEL if name != "wara.age_density"])
@pytest.mark.parametrize("kind", KINDS[1:])
def test_a_call_for_one_model_takes_the_estimates_or_the_medians(evidence, name, kind):
    found, caveats = said(ONE_MODEL[name], evidence[kind])
    expected, of_a_model = said(ONE_MODEL[name], evidence[kind].model)
    np.testing.assert_equal(np.asarray(found), np.asarray(expected))
    assert not of_a_model
    assert {(x.category, x.filename) for x in caveats} == (
        set() if kind == "fit" else {(jrp.JaxrepairWarning, __file__)}
    )


@pytest.mark.parametrize("name", ONE_MODEL_WITH_DATA)
def test_a_call_for_one_model_and_its_data(evidence, name):
    call = ONE_MODEL_WITH_DATA[name]
    for kind in KINDS[2:]:
        expected, of_a_model = said(call, OneModel(evidence[kind].model, DATA))
        assert not of_a_model
        found, caveats = said(call, evidence[kind])
        np.testing.assert_allclose(found, expected, rtol=1e-12)
        assert len(caveats) == 1
    with pytest.raises(jrp.ModelError, match="no data"):
        call(evidence["model"])


@pytest.mark.parametrize("name", ONE_MODEL_RESULTS)
@pytest.mark.parametrize("kind", KINDS)
def test_a_result_from_medians_says_so(evidence, name, kind):
    result, caveats = said(ONE_MODEL_RESULTS[name], evidence[kind])
    assert not caveats
    assert sum("medians" in text for text in result.warnings) == (kind in KINDS[2:])


@pytest.mark.parametrize("name", DRAWS)
@pytest.mark.parametrize("kind", KINDS)
def test_a_call_that_carries_uncertainty_has_an_interval(evidence, name, kind):
    (lower, upper), caveats = said(DRAWS[name], evidence[kind])
    assert not caveats
    if kind == "model" and name != "forecast":
        assert lower is None or not lower < upper
    else:
        assert 0 < lower < upper


@pytest.mark.parametrize("name", FIT_ONLY)
@pytest.mark.parametrize("kind", ["model", *KINDS[2:]])
def test_a_call_on_the_maximum_refuses_other_evidence(evidence, name, kind):
    with pytest.raises(jrp.JaxrepairError, match=r"result of fit|[Hh]istories"):
        FIT_ONLY[name](evidence[kind])


@pytest.mark.slow
@pytest.mark.parametrize("name", OPERATIONS)
def test_a_call_on_operations_takes_every_kind(evidence, name):
    found = [OPERATIONS[name](evidence[kind]) for kind in KINDS]
    assert found == pytest.approx([found[0]] * len(KINDS), rel=0.3)


EVERY = [
    pytest.param(call, id=name)
    for calls in (
        ONE_MODEL,
        ONE_MODEL_WITH_DATA,
        ONE_MODEL_RESULTS,
        DRAWS,
        FIT_ONLY,
        OPERATIONS,
        OTHERS,
    )
    for name, call in calls.items()
]


@pytest.mark.parametrize("call", EVERY)
def test_a_fit_without_a_maximum_is_refused(evidence, call):
    with pytest.raises(jrp.ModelError, match="status unbounded"):
        call(evidence["unbounded"])


@pytest.mark.parametrize("call", EVERY)
def test_what_is_no_evidence_is_refused(call):
    with pytest.raises(jrp.JaxrepairError, match=r"str\b|'kijima2'|not a life"):
        call("kijima2")


PARTS = [jrp.Weibull(1.0, 2.0)] * 2
SEEDED = {
    "analyze": lambda _, seed: jrp.analyze(DATA, seed=seed, progress=False).to_dict(),
    "average": lambda _, seed: jrp.average(["hpp", "renewal"], DATA, seed=seed),
    "backtest": lambda _, seed: jrp.backtest(["renewal"], DATA, seed=seed),
    "bootstrap": lambda fit, seed: jrp.bootstrap(fit, draws=4, seed=seed).values,
    "cumulative_time_band": lambda fit, seed: jrp.cumulative_time_band(fit, draws=64, seed=seed),
    "Fit.mse": lambda fit, seed: fit.mse(draws=64, seed=seed),
    "forecast": lambda fit, seed: jrp.forecast(fit, draws=256, seed=seed),
    "goodness_of_fit": lambda fit, seed: jrp.goodness_of_fit(fit, draws=19, seed=seed),
    "heterogeneity": lambda _, seed: jrp.heterogeneity(FLEET, draws=99, seed=seed),
    "lrt": lambda fit, seed: jrp.lrt(
        fit, jrp.fit("kijima2", DATA), method="bootstrap", draws=39, seed=seed
    ),
    "mean_function": lambda fit, seed: jrp.mean_function(
        fit, 300.0, policy=jrp.policies.Periodic(100.0), draws=64, seed=seed
    ),
    "optimal_period": lambda _, seed: jrp.optimal_period(
        DATA, **COSTS, method="nonparametric", draws=50, seed=seed
    ),
    "plots.cumulative_times": lambda fit, seed: drawn(
        plots.cumulative_times, fit, draws=64, seed=seed
    ),
    "policy_cost": lambda fit, seed: cost(fit.model, seed=seed),
    "sample_hierarchy": lambda _, seed: (
        jrp.sample_hierarchy(FLEET, scenario=6, prior="oliveira", draws=8, seed=seed).samples
    ),
    "sample_posterior": lambda _, seed: (
        jrp.sample_posterior("nhpp", DATA, prior="jeffreys", draws=8, seed=seed).samples
    ),
    "simulate": lambda fit, seed: jrp.simulate(fit, until=500.0, seed=seed).time,
    "simulation_study": lambda fit, seed: jrp.simulation_study(fit, draws=4, seed=seed),
    "superposition.anderson_darling": lambda _, seed: superposition.anderson_darling(
        DATA, draws=99, seed=seed
    ),
    "superposition.approximate": lambda _, seed: superposition.approximate(
        PARTS, events=100, seed=seed
    ),
    "superposition.simulate": lambda _, seed: (
        superposition.simulate(PARTS, events=5, seed=seed).time
    ),
}
TWO_GROUPS = dataclasses.replace(FLEET, groups=("a", "a", "b"))
PART = jrp.VirtualAge(jrp.Weibull(100.0, 3.0), jrp.Minimal())
# Each of these compiles a large program.
SEEDED |= (
    SLOW := {
        "availability": lambda fit, seed: jrp.availability(
            fit, repair_time=2.0, **AHEAD, seed=seed
        ),
        "budget": lambda fit, seed: jrp.budget(fit, cost_failure=1.0, **AHEAD, seed=seed),
        "compare_groups": lambda _, seed: jrp.compare_groups("hpp", TWO_GROUPS, seed=seed),
        "count_distribution": lambda fit, seed: jrp.count_distribution(
            fit, 300.0, policy=jrp.policies.Periodic(100.0), draws=64, seed=seed
        ),
        "group_plan": lambda _, seed: jrp.group_plan(jrp.Modes({"a": PART}), **COSTS, seed=seed),
        "optimal_policy": lambda fit, seed: jrp.optimal_policy(fit, **COSTS, seed=seed),
        "spares": lambda fit, seed: jrp.spares(fit, **AHEAD, seed=seed),
    }
)
# A whole analysis takes too long to repeat, and has a test of its own below.
REPEATED = [
    pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW))
    for name in SEEDED
    if name != "analyze"
]


def test_no_call_is_left_out():
    def functions(module, prefix=""):
        for name in module.__all__:
            if inspect.ismodule(thing := getattr(module, name)):
                yield from functions(thing, f"{name}.")
            elif inspect.isfunction(thing):
                yield prefix + name, inspect.signature(thing).parameters

    every = dict(functions(jrp))
    assert {name for name in every if "seed" in every[name]} == SEEDED.keys() - {"Fit.mse"}
    # These take a model to estimate, which is no evidence.
    to_estimate = {"fit", "fit_each", "maximize", "numpyro_model", "sample_posterior"}
    to_estimate |= {"compare_groups"}
    takers = {name for name in every if next(iter(every[name]), None) in ("model", "fit", "null")}
    assert takers - to_estimate - {each.id for each in EVERY} == set()


@pytest.mark.parametrize("name", REPEATED)
def test_a_key_is_a_seed_whether_typed_or_raw(evidence, name):
    def run(seed):
        return numbers(SEEDED[name](evidence["fit"], seed))

    np.testing.assert_equal(run(jax.random.key(7)), run(jax.random.PRNGKey(7)))
    np.testing.assert_equal(run(np.int32(7)), run(7))


def test_an_analysis_reports_a_key_as_the_whole_number_that_repeats_it(evidence):
    key, fit = jax.random.key(7), evidence["fit"]
    number = SEEDED["analyze"](None, key)["seed"]
    assert type(number) is int
    np.testing.assert_equal(SEEDED["simulate"](fit, number), SEEDED["simulate"](fit, key))


@pytest.mark.parametrize("name", SEEDED)
def test_anything_else_is_refused_in_one_way(evidence, name):
    for seed in (None, -1, 1.5, "7", [], jax.random.split(jax.random.key(0))):
        with pytest.raises(jrp.ModelError, match="or one JAX key"):
            SEEDED[name](evidence["fit"], seed)


@pytest.mark.parametrize("seed", [[3, 1], (0, 5), [2**40, 7], np.array([1, 2, 3]), True])
def test_several_numbers_are_one_seed_as_in_numpy(seed):
    expected = np.random.default_rng(np.random.SeedSequence(seed).spawn(1)[0])
    assert random_streams(seed, 1)[0].random() == expected.random()


def test_seeds_keep_their_numbers_and_differ():
    def first(seed):
        return jrp.simulate(
            jrp.VirtualAge(jrp.Exponential(1.0), jrp.Minimal()), until=9.0, seed=seed
        ).time[0]

    # As release 0.1.0 gave them.
    assert [first(7), first(jax.random.key(7))] == pytest.approx(
        [1.1973410399179958, 2.371233955934363], rel=1e-12
    )
    assert len({first(seed) for seed in (7, 8, 2**70, jax.random.key(7), jax.random.key(8))}) == 5
