"""Models as JSON: networks, functions, and classes that have grown since a file was written."""

import json
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from open.open_models import Net

import jaxrepair as jrp
from jaxrepair.models.catalogue import component_classes
from jaxrepair.models.serialization import decode_component, encode_component

KEY = jax.random.key(0)


def through_json(node, *classes):
    known = component_classes() | {each.__name__: each for each in classes}
    return decode_component(json.loads(json.dumps(encode_component(node), allow_nan=False)), known)


def softplus(x):
    """Named like one of JAX's, for which it must not be taken."""
    return x**2


@pytest.mark.parametrize(
    "make",
    [
        lambda: eqx.nn.MLP(1, 2, 3, 2, key=KEY),
        lambda: eqx.nn.MLP(1, 2, 3, 1, jax.nn.tanh, jax.nn.softplus, key=KEY),
        lambda: eqx.nn.MLP(1, 2, 3, 1, softplus, key=KEY),
        lambda: eqx.nn.Sequential(
            [eqx.nn.Linear(1, 2, key=KEY), eqx.nn.LayerNorm(2), eqx.nn.Lambda(jnp.sin)]
        ),
    ],
)
def test_a_network_comes_back_as_it_was(make):
    baseline = Net(make())
    again = through_json(baseline, Net, softplus)
    assert again.params == baseline.params
    assert again.cumulative_hazard(2.0) == baseline.cumulative_hazard(2.0)


class Network(jrp.Baseline):
    net: eqx.nn.MLP = jrp.parameter(jrp.Constraint())

    def cumulative_hazard(self, age):
        net = jax.tree.map(lambda x: abs(x) if np.ndim(x) == 2 else x, self.net)
        return jnp.exp(jnp.vectorize(net)(jnp.log(age / 100.0)))


@pytest.mark.parametrize("name", ["network", "spline"])
def test_a_frozen_file_gives_the_likelihood_that_it_records(name):
    path = Path(__file__).parent / "samples" / f"{name}-version-2.json"
    fit, recorded = jrp.load(path, classes=[Network]), json.loads(path.read_text())
    assert fit.model.log_prob(fit.data) == pytest.approx(recorded["loglik"], abs=1e-8)
    assert fit.params == recorded["params"]
    assert np.isnan(fit.aic) == (name == "network")


def test_dynamics_of_ones_own_are_saved_with_their_arrays():
    class Seasons(jrp.Dynamics):
        rates: jax.Array = jrp.parameter(jrp.Constraint.positive())
        init = log_intensity = exposure = advance = act = lambda self, *arguments: 0.0

    model = jrp.CustomProcess(Seasons([1.0, 2.0]), frailty=jrp.GammaFrailty(0.3))
    again = through_json(model, Seasons)
    assert again == model
    assert again.params == {"frailty_variance": 0.3, "rates[0]": 1, "rates[1]": 2}


def test_a_file_can_name_only_what_is_known():
    with pytest.raises(jrp.ModelError, match="the function 'softplus', which is not built in"):
        through_json(eqx.nn.Lambda(softplus))
    for name in ("os.system", "jax.numpy.load", "eval"):
        with pytest.raises(jrp.ModelError, match="not built in"):
            decode_component({"function": name}, component_classes())
    with pytest.raises(ValueError, match="not a function"):
        decode_component({"function": "Weibull"}, component_classes())
    for unsavable in (eqx.nn.Lambda(lambda x: x), {1: 2.0}):
        with pytest.raises(jrp.ModelError, match="cannot be saved"):
            encode_component(unsavable)


def test_a_field_added_later_takes_its_default():
    class Grown(jrp.Weibull):
        notes: dict = eqx.field(default_factory=lambda: {"a": 1})
        effects: dict = jrp.parameter(jrp.Constraint(), {})
        bumps: jax.Array = jrp.parameter(jrp.Constraint(), (1, 2))
        label: str = "new"

    grown = decode_component(encode_component(jrp.Weibull(3.0, 2.0)), {"Weibull": Grown})
    assert grown == Grown(3.0, 2.0)
    assert grown.params == {"scale": 3, "shape": 2, "bumps[0]": 1, "bumps[1]": 2}
    assert grown.bumps.dtype == np.float64
