"""The traceable fit under jit, vmap and grad, and how rarely anything compiles."""

import re

import jax
import numpy as np
import pytest

import jaxrepair as jrp

DATA = jrp.datasets.load("transformers")
MODEL = jrp.VirtualAge(jrp.Weibull(), jrp.KijimaII())


def test_equals_fit():
    maximum, fit = jrp.maximize(MODEL, DATA), jrp.fit("kijima2", DATA)
    assert maximum.params == pytest.approx(fit.params, rel=1e-8)
    assert maximum.se == pytest.approx(fit.se, rel=1e-4)
    assert maximum.status_name == "converged"


def test_vmap_over_a_ragged_fleet(x64):
    fleet = jrp.datasets.load("boeing_three")
    maxima = jax.jit(jax.vmap(jrp.maximize, in_axes=(None, 0)))(MODEL, fleet.stack())
    fits = [jrp.fit("kijima2", fleet.select([index])) for index in range(3)]
    np.testing.assert_allclose(maxima.loglik, [fit.loglik for fit in fits], rtol=1e-10)
    assert list(maxima.status_name) == [fit.status for fit in fits]


def test_gradient_agrees_with_refitting(x64):
    def outcome(time, initial_age):
        maximum = jrp.maximize(MODEL, DATA.with_times(time), fixed={"initial_age": initial_age})
        return maximum.params["q"] + maximum.loglik

    in_times, in_age = jax.grad(outcome, argnums=(0, 1))(DATA.time, 50.0)
    step = 0.01 * np.random.default_rng(0).normal(size=61)
    change = outcome(DATA.time + step, 50.01) - outcome(DATA.time - step, 49.99)
    assert in_times @ step + 0.01 * in_age == pytest.approx(float(change) / 2, rel=1e-5)


def test_standard_errors_refuse_a_derivative(x64):
    def error(time):
        return jrp.maximize(MODEL, DATA.with_times(time)).se["q"]

    with pytest.raises(jrp.ModelError, match="cannot be differentiated"):
        jax.eval_shape(jax.grad(error), DATA.time)


def test_one_program_serves_the_family_and_a_longer_file(caplog):
    def searches_compiled(work):
        caplog.clear()
        with jax.log_compiles():
            work()
        return sum(bool(re.match(r"Compiling (jit\()?_search_", x)) for x in caplog.messages)

    # Four actions, which no other test has, so that the first call does compile.
    gaps, labels = np.random.default_rng(0).weibull(2, 75), np.resize(list("abcd"), 75)
    longer = jrp.read({"gap": gaps, "event": labels}, failures="all")
    shorter = jrp.read({"gap": gaps[:60], "event": labels[:60]}, failures="all")
    names = ["renewal", "nhpp", "kijima1", "kijima2", "mixed"]
    assert searches_compiled(lambda: jrp.compare(names, shorter).summary()) == 1
    assert searches_compiled(lambda: jrp.compare(names, longer)) == 0
