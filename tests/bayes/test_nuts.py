"""The sampler for any model."""

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

import jaxrepair as jrp
from jaxrepair.inference.bayes.nuts import chains
from jaxrepair.inference.bayes.nuts.propriety import refuse_improper
from jaxrepair.inference.bayes.priors import choose_priors
from jaxrepair.inference.posing import make_space
from jaxrepair.models.processes import rows_for


def test_kijima2_follows_quadrature(kijima2, transformers, assert_follows):
    gaps = transformers.gap
    qs, shapes = (np.arange(100) + 0.5) / 100, np.geomspace(0.7, 6, 110)
    scales = np.geomspace(60, 1500, 400)
    log_prior = stats.norm.logpdf(np.log(shapes))[:, None] + stats.t.logpdf(
        np.log(scales), 4, np.log(gaps.mean()), 2.5
    )
    log = np.empty((qs.size, shapes.size, scales.size))
    for index, q in enumerate(qs):
        ages = np.zeros(gaps.size)
        for row in range(1, gaps.size):
            ages[row] = q * (ages[row - 1] + gaps[row - 1])
        shape = shapes[:, None]
        exposure = np.sum((ages + gaps) ** shape - ages**shape, axis=1, keepdims=True)
        log[index] = (
            gaps.size * (np.log(shape) - shape * np.log(scales))
            + (shape - 1) * np.log(ages + gaps).sum()
            - exposure / scales**shape
        )
    weights = np.exp(log + log_prior - log.max())
    assert_follows(kijima2.samples["q"], qs, weights.sum((1, 2)))
    assert_follows(kijima2.samples["shape"], shapes, weights.sum((0, 2)))
    assert_follows(kijima2.samples["scale"], scales, weights.sum((0, 1)))


def test_mixed_on_transformers_is_healthy_with_defaults(transformers):
    posterior = jrp.sample_posterior("mixed", transformers)
    assert posterior.divergences == 0
    assert max(posterior.r_hat.values()) < 1.01
    assert min(posterior.ess.values()) > 400
    assert posterior.warnings == ()


def test_the_unit_of_time_has_no_effect(kijima2, transformers):
    in_seconds = transformers.with_times(transformers.time * 86400.0)
    other = jrp.sample_posterior("kijima2", in_seconds, draws=4000)
    for name, factor in (("scale", 86400), ("shape", 1), ("q", 1)):
        ours, theirs = kijima2.samples[name], other.samples[name] / factor
        error = ours.std() * np.sqrt(1 / kijima2.ess[name] + 1 / other.ess[name])
        assert theirs.mean() == pytest.approx(ours.mean(), abs=4 * error)


def test_a_seed_repeats_and_nothing_recompiles(kijima2, transformers):
    traced = []

    def listen(event, duration, **details):
        traced.extend([event] if "compile" in event else [])

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        again = jrp.sample_posterior("kijima2", transformers, draws=300)
        other = jrp.sample_posterior("kijima2", transformers, draws=300, seed=1, chains=3)
        jrp.sample_posterior("kijima1", transformers.with_times(transformers.time * 2), draws=50)
    finally:
        # Older releases of JAX cannot remove one listener, and this one does no harm.
        getattr(jax.monitoring, "unregister_event_duration_listener", id)(listen)
    assert traced == []
    np.testing.assert_array_equal(again.samples["q"], kijima2.samples["q"][:, :300])
    assert other.samples["q"].shape == (3, 300)
    assert not np.any(other.samples["q"] == again.samples["q"][:3])


def test_two_modes_show_as_disagreement(transformers):
    class Folded(jrp.AgeRule):
        """Every q fits as well as 1 - q, with a deep valley between."""

        q: float = jrp.parameter(jrp.Constraint.interval(), 0.5)

        def age_after(self, age, gap):
            return (40 * self.q * (1 - self.q)) ** 4 * gap

    model = jrp.VirtualAge(jrp.Weibull(), Folded())
    prior = {"shape": dist.Uniform(2, 3)}
    posterior = jrp.sample_posterior(model, transformers, prior=prior, fixed={"scale": 250.0})
    assert sorted(np.round(np.median(posterior.samples["q"], axis=1))) == [0, 0, 1, 1]
    assert posterior.r_hat["q"] > 1.5
    assert any("several modes" in warning for warning in posterior.warnings)
    assert posterior.priors["shape"] == "Uniform(2, 3)"
    assert np.all((posterior.samples["shape"] > 2) & (posterior.samples["shape"] < 3))


def test_divergences_and_short_runs_are_reported(kijima2, transformers):
    rough = jrp.sample_posterior("kijima2", transformers, target_accept=0.05, draws=100)
    assert rough.divergences == rough.diverging.sum() > 0
    assert "diverged" in rough.warnings[0]
    assert "independent ones" in rough.warnings[-1]


def test_an_overflowing_momentum_is_never_a_low_energy(x64):
    inverse_mass = np.array([[1.0, -0.9], [-0.9, 1.0]])
    for momentum in ([1e200, 2e200], [2e200, 1e200]):
        assert not jax.jit(chains.kinetic_energy)(inverse_mass, np.array(momentum)) < 0


def tied(count, **options):
    gaps = np.append(np.random.default_rng(0).weibull(2, 50), np.zeros(count))
    return jrp.read(jrp.Histories.from_gaps(np.roll(gaps, 9)).to_frame(), **options)


@pytest.mark.parametrize(
    ("model", "ties", "reason"),
    [("renewal", 1, "row 9 comes at a virtual age of zero"), ("kijima1", 2, "as q goes to 0")],
)
def test_ties_that_make_the_posterior_improper_are_refused(model, ties, reason):
    with pytest.raises(jrp.ModelError, match=f"improper.*{reason}.*ties="):
        jrp.sample_posterior(model, tied(ties))


@pytest.mark.parametrize(
    ("ties", "prior"), [(1, None), (2, {"q": dist.Beta(3, 1)}), (2, {"shape": dist.Uniform(1, 5)})]
)
def test_ties_that_leave_it_proper_are_kept(ties, prior, x64):
    data = tied(ties)
    space = make_space("kijima1", data)
    space, priors = choose_priors(space, rows_for(space.model, data), prior)
    assert refuse_improper(space, data, priors) is None


@pytest.mark.parametrize(
    ("prior", "words"),
    [
        (dist.Beta(2, 5), "Beta(2, 5)"),
        (dist.LogNormal(-1, 0.5), "LogNormal(-1, 0.5), cut to (0, 1)"),
        (dist.TruncatedNormal(0.2, 0.1, low=0.0, high=0.5), "Normal(0.2, 0.1), 0, 0.5)"),
    ],
)
def test_a_users_prior_is_printed(prior, words, transformers, x64):
    space = make_space("kijima1", transformers)
    priors = choose_priors(space, rows_for(space.model, transformers), {"Q": prior})[1]
    assert priors["q"].words.endswith(words)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prior": {"rho": dist.Uniform()}}, "no parameter rho"),
        ({"prior": {"q": 0.5}}, "not a NumPyro distribution"),
        ({"prior": {"q": dist.Uniform(2, 3)}}, "outside its range"),
        ({"prior": {"q": dist.Bernoulli(0.5)}}, "continuous"),
        ({"prior": {"q": dist.Beta(np.ones(2), 1)}}, "one number"),
        ({"prior": {"q": dist.Beta(1, 1)}, "fixed": {"q": 0.5}}, "fixed"),
        ({"prior": {"scale": dist.ImproperUniform(dist.constraints.positive, (), ())}}, "improper"),
        ({"prior": dist.Beta(1, 1)}, "dict"),
        ({"prior": "flat"}, "no prior 'flat'"),
        ({"prior": "oliveira"}, "sample_hierarchy"),
        ({"method": "exact"}, "need a PowerLawPrior"),
        ({"method": "gibbs"}, "no method"),
        ({"varying": ["scale"]}, "one system"),
        ({"fixed": {"scale": 1, "shape": 1, "q": 1}}, "nothing to sample"),
        ({"draws": 0}, "draws is 0"),
        ({"seed": -1}, "seed is -1"),
        ({"target_accept": 95}, "target_accept"),
    ],
)
def test_bad_options(options, message, transformers):
    with pytest.raises(jrp.JaxrepairError, match=message):
        jrp.sample_posterior("kijima2", transformers, **options)
