"""What the samplers climb is the stated posterior, times the Jacobian of their coordinates."""

import dataclasses

import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import integrate, stats

import jaxrepair as jrp
from jaxrepair.inference.bayes.conjugate.gamma_hierarchy import _Marginal
from jaxrepair.inference.bayes.conjugate.known_ages import known_ages
from jaxrepair.inference.bayes.nuts.chains import evaluate
from jaxrepair.inference.bayes.nuts.target import make_target
from jaxrepair.inference.bayes.priors import choose_priors
from jaxrepair.inference.posing import make_space
from jaxrepair.models.processes import rows_for

pytestmark = pytest.mark.usefixtures("x64")
TIMES = {"a": [3, 7, 12, 13, 19.0], "b": [6, 15.0], "c": []}


@pytest.fixture(scope="module")
def fleet(log_of):
    rows = [(name, time, "failure") for name, times in TIMES.items() for time in times]
    return log_of([*rows, *((name, 20, "end") for name in TIMES)])


def assert_same_density(density, size, parameters, stated):
    """`parameters` turns what the density gives into the vector whose density is `stated`."""
    differences = []
    for point in 0.3 * np.random.default_rng(0).normal(size=(4, size)):
        steps = 1e-6 * np.eye(size)
        log_density, found = evaluate(density, np.vstack([point, point + steps, point - steps]))
        values = parameters(found)
        jacobian = (values[1 : size + 1] - values[size + 1 :]) / 2e-6
        differences.append(log_density[0] - np.linalg.slogdet(jacobian)[1] - stated(values[0]))
    assert np.ptp(differences) < 1e-6


def target_for(model, data, prior=None, varying=(), **options):
    space = make_space(model, data, **options)
    space, priors = choose_priors(space, rows_for(space.model, data), prior, varying)
    return space, make_target(space, data, priors, varying)


def default_prior(scale, shape, width=2.5):
    of_scale = stats.t.logpdf(np.log(scale), 4, np.log(60 / 7), width) - np.log(scale)
    return of_scale + stats.lognorm.logpdf(shape, 1)


def test_partial_pooling_of_a_virtual_age_model(fleet):
    prior = {"q": dist.Beta(2, 3), "spread[q]": dist.Uniform(0, 2)}
    space, target = target_for("kijima1", fleet, prior, ("scale", "q"))

    def stated(values):
        (scale, shape, q, of_scale, of_q), own = values[:5], values[5:].reshape(3, 2)
        total = default_prior(scale, shape) + stats.beta.logpdf(q, 2, 3)
        total += stats.halfnorm.logpdf(of_scale)
        for system, (own_scale, own_q) in enumerate(own):
            total += space.model_at([own_scale, shape, own_q]).log_prob(fleet.select([system]))
            total += stats.lognorm.logpdf(own_scale, of_scale, scale=scale)
            logits = stats.logistic.ppf([own_q, q])
            total += stats.norm.logpdf(logits[0], logits[1], of_q) - np.log(own_q * (1 - own_q))
        return total

    assert_same_density(target, 11, lambda x: np.hstack([x.values, x.own.reshape(-1, 6)]), stated)


def test_two_baselines_a_covariate_and_a_frailty(fleet):
    load = np.array([1.0, 3.0, 8.0])[fleet.system]
    data = dataclasses.replace(fleet, covariates={"load": load})
    space, target = target_for("decision", data, frailty="gamma")
    assert None not in target.scales
    width = 2.5 * np.hypot(1, load.mean() / load.std())

    def stated(values):
        at = dict(zip(space.names, values, strict=True))
        return (
            space.model_at(values).log_prob(data)
            + default_prior(at["scale"], at["shape"], width)
            + default_prior(at["scale[cm]"], at["shape[cm]"], width)
            + stats.norm.logpdf(at["effect[load]"], 0, 2.5 / load.std())
            + stats.expon.logpdf(at["frailty_variance"])
        )

    assert_same_density(target, 6, lambda found: found.values, stated)


def test_a_rule_that_depends_on_the_scale(fleet):
    space, target = target_for("ari:1", fleet, bounds={"shape": (1, None)})

    def stated(values):
        return space.model_at(values).log_prob(fleet) + default_prior(*values[:2])

    assert_same_density(target, 3, lambda found: found.values, stated)


def loglik(times, shape, rate):
    return sum(np.log(rate * shape * time ** (shape - 1)) for time in times) - rate * 20**shape


def vague(*values):
    return stats.gamma.logpdf(values, 1e-3, scale=1e3).sum()


@pytest.mark.parametrize("own_rates", [True, False])
def test_the_gamma_hierarchy(own_rates, fleet):
    density = _Marginal(known_ages(make_space("nhpp", fleet), fleet), True, True, own_rates)
    names = ["a[shape]", "b[shape]", *(["a[rate]", "b[rate]"] if own_rates else ["scale"])]

    def integrated(times, shape, a, b):
        def joint(x):
            return np.exp(
                loglik(times, shape, np.exp(x)) + stats.gamma.logpdf(np.exp(x), a, 0, 1 / b) + x
            )

        grid = np.linspace(-40, 3, 4000)
        return np.log(integrate.trapezoid(joint(grid), grid))

    def stated(values):
        shapes, (a, b, *rest) = values[:3], values[3:]
        total = vague(a, b) + stats.gamma.logpdf(shapes, a, scale=1 / b).sum()
        pairs = list(zip(TIMES.values(), shapes, strict=True))
        if own_rates:
            return total + vague(*rest) + sum(integrated(*pair, *rest) for pair in pairs)
        total += vague(1 / rest[0]) - 2 * np.log(rest[0])
        return total + sum(loglik(times, shape, rest[0] ** -shape) for times, shape in pairs)

    def parameters(logs):
        return np.exp(np.column_stack([logs[name] for name in ("shapes", *names)]))

    assert_same_density(density, density.size, parameters, stated)


def test_defaults_for_every_kind_of_constraint(fleet):
    class Odd(jrp.AgeRule):
        above: float = jrp.parameter(jrp.Constraint(lower=1.0), 2.0)
        below: float = jrp.parameter(jrp.Constraint(upper=3.0, closed=True), 2.0)
        drift: float = jrp.parameter(jrp.Constraint(time_power=-1), 0.0)

        def age_after(self, age, gap):
            return age

    space = make_space(jrp.VirtualAge(jrp.Weibull(), Odd()), fleet)
    priors = choose_priors(space, rows_for(space.model, fleet), None)[1]
    for name, value, expected in [
        ("above", 1.7, stats.lognorm.logpdf(0.7, 1)),
        ("below", 1.0, stats.expon.logpdf(2)),
        ("drift", 0.1, stats.norm.logpdf(0.1, 0, 2.5 * 7 / 60)),
    ]:
        assert priors[name].distribution.log_prob(value) == pytest.approx(expected)
