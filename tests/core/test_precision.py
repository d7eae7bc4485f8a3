"""float64 in every public call, with no change to JAX's settings."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrepair as jrp
from jaxrepair._compatibility import enable_x64

DATA = jrp.Histories.from_gaps([3.0, 1.0, 2.5])
MODEL = jrp.VirtualAge(jrp.Weibull(2.1, 1.7), jrp.KijimaII(0.4))


def test_importing_changes_no_setting_and_loads_nothing_heavy():
    script = (
        "import sys, jax; before = dict(jax.config.values); import jaxrepair as jrp\n"
        "jrp.fit, jrp.read, jrp.compare, jrp.forecast, jrp.simulate\n"
        "assert before.items() <= jax.config.values.items()\n"
        "assert not {'matplotlib', 'numpyro', 'scipy.stats'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_known_arguments_give_numpy_float64():
    value = MODEL.log_prob(DATA)
    assert type(value) is np.float64
    assert jnp.ones(1).dtype == np.float32
    with enable_x64(True):
        assert MODEL.log_prob(DATA) == value


def test_float32_arguments_are_widened():
    narrow = jrp.VirtualAge(jrp.Weibull(jnp.asarray(2.0), 1.7), jrp.KijimaII(0.4))
    data = jrp.Histories.from_gaps(jnp.asarray([3.0, 1.0, 2.5]))
    assert narrow.log_prob(data) == MODEL.with_params({"scale": 2.0}).log_prob(DATA)


@pytest.mark.parametrize(
    "call",
    [
        lambda: jax.grad(lambda model: model.log_prob(DATA))(MODEL),
        lambda: jax.jit(lambda q: jrp.KijimaII(q).q)(0.4),
        lambda: jax.jit(lambda: MODEL.log_prob(DATA))(),
        lambda: jax.vmap(lambda data: jrp.maximize(MODEL, data))(DATA.stack()),
    ],
)
def test_tracing_in_float32_is_refused_with_the_fix(call):
    with pytest.raises(jrp.PrecisionError, match="jax_enable_x64"):
        call()
