"""One use of each thing that differs between the supported releases of JAX and SciPy."""

import re
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxrepair as jrp
from jaxrepair.theory.counts.simulated_means import sobol_points


def test_a_seed_gives_the_same_random_numbers_on_every_release():
    """JAX changed its stream at 0.5, and SciPy renamed the seed of a Sobol sequence at 1.15.

    The numbers are those of JAX 0.10.2 and SciPy 1.17.1.
    """
    keys = jax.random.key_data(jax.random.split(jax.random.key(0)))
    assert keys.tolist() == [[1797259609, 2579123966], [928981903, 3453687069]]
    assert sobol_points(1, 0, 0).draws.ravel()[:2] == pytest.approx([0.348596127, 1.33999792])


def test_a_search_reaches_the_closed_form_of_the_power_law():
    times = np.array([12.0, 31.0, 40.0, 58.0, 63.0, 71.0, 74.0])
    shape = times.size / np.log(times[-1] / times).sum()
    fit = jrp.fit("nhpp", jrp.read({"time": times}))
    assert fit.params["shape"] == pytest.approx(shape, rel=1e-6)
    assert fit.params["scale"] == pytest.approx(times[-1] / times.size ** (1 / shape), rel=1e-6)


def test_reverse_mode_passes_through_the_scan_of_the_ages(x64):
    data = jrp.Histories.from_gaps([3.0, 1.0, 2.5])

    def loglik(q):
        return jrp.VirtualAge(jrp.Weibull(2.1, 1.7), jrp.KijimaII(q)).log_prob(data)

    slope = float(loglik(0.4001) - loglik(0.3999)) / 0.0002
    assert float(jax.jit(jax.grad(loglik))(0.4)) == pytest.approx(slope, rel=1e-6)


def test_the_names_that_jax_has_moved_are_not_used_directly():
    """The short run on the oldest releases would not reach every use."""
    users = [
        path.name
        for path in Path(jrp.__file__).parent.rglob("*.py")
        if re.search(r"\bjax\.(enable_x64|typeof)\b", path.read_text("utf-8"))
    ]
    assert users == []


_FIRST_POINTS_ON_THREADS = """
from concurrent.futures import ThreadPoolExecutor
import scipy.stats
from jaxrepair.theory.counts.simulated_means import sobol_points

def draws(seed):
    return sobol_points.__wrapped__(1, 0, seed).draws

together = list(ThreadPoolExecutor(8).map(draws, range(8)))
print(sum((found != draws(seed)).any() for seed, found in enumerate(together)))
"""


def test_threads_that_ask_for_the_first_sobol_points_together_get_the_right_ones():
    """SciPy loads its tables once in a process, so this needs a new one."""
    run = subprocess.run([sys.executable, "-c", _FIRST_POINTS_ON_THREADS], capture_output=True)
    assert (run.stdout.strip(), run.returncode) == (b"0", 0), run.stderr
