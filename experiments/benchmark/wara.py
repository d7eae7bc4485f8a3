"""WARA's exact theory and Cox's law: first calls, compilation included, and later ones."""

from experiments.benchmark.timing import Row, duration, fresh_process

_FIRST_CALL_SECONDS = 30.0
_PROGRAM = """
import jax
import numpy as np
import jaxrepair as jrp
from experiments.benchmark.timing import seconds, warm_seconds

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_enable_compilation_cache", False)
wara = jrp.wara
model = jrp.VirtualAge(jrp.Weibull(1.0, 1.5), jrp.KijimaII(0.98))
parts = [jrp.Weibull(1.0, 3.5)] * 20
gradient = jax.jit(jax.grad(wara.correlation))
work = lambda: jax.block_until_ready({call})
print(seconds(work), warm_seconds(work))
"""
_CALLS = {
    "WARA, four interval moments": "wara.interval_moment(model, [1, 2, 3, 4])",
    "WARA, survival at 1,000 times": "wara.interval_survival(model, np.linspace(0, 1, 1000))",
    "WARA, one correlation": "wara.correlation(model, 1)",
    "WARA, gradient of a correlation": "gradient(model)",
    "Superposition of 20 parts, correlation": "jrp.superposition.correlation(parts)",
    "Superposition of 20 parts, 1e6 failures": "jrp.superposition.simulate(parts, events=10**6)",
}


def run() -> list[Row]:
    rows = []
    for work, call in _CALLS.items():
        first, later = map(float, fresh_process(_PROGRAM.format(call=call)).split())
        measured = f"first call {duration(first)}, then {duration(later)}"
        target = f"first call under {duration(_FIRST_CALL_SECONDS)}"
        rows.append(Row(work, measured, target, first < _FIRST_CALL_SECONDS))
    return rows
