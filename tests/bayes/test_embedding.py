import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer.util import log_density
from scipy import stats

import jaxrepair as jrp


def test_the_joint_density_is_prior_times_likelihood(transformers, x64):
    def own_model():
        wear = numpyro.sample("wear", dist.Exponential(1.0))
        with numpyro.handlers.scope(prefix="north"):
            prior = {"q": dist.Normal(0.3, 0.2)}
            model = jrp.numpyro_model(
                "kijima2", transformers, prior=prior, fixed={"shape": 1 + wear}
            )
        numpyro.deterministic("rho", 1 - model.rule.q)

    point = {"wear": 1.2, "north/scale": 250.0, "north/q": 0.4}
    found = jax.jit(lambda point: log_density(own_model, (), {}, point)[0])(point)
    model = jrp.VirtualAge(jrp.Weibull(250.0, 2.2), jrp.KijimaII(0.4))
    of_scale = stats.t.logpdf(np.log(250), 4, np.log(transformers.gap.mean()), 2.5) - np.log(250)
    expected = model.log_prob(transformers) - 1.2 + of_scale + stats.norm.logpdf(0.4, 0.3, 0.2)
    assert float(found) == pytest.approx(float(expected), rel=1e-12)


def test_float32_is_refused(transformers):
    with pytest.raises(jrp.PrecisionError, match="jax_enable_x64"):
        jrp.numpyro_model("kijima2", transformers)
