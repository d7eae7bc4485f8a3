"""The optimal policy against SurPyval's fit, and under `vmap` over many draws."""

import functools

import jaxrepair as jrp
from experiments.benchmark.peer import MODEL, surpyval_loglik
from experiments.benchmark.timing import Row, duration, fresh_process, warm_seconds

COSTS = {"cost_pm": 1.0, "cost_failure": 2.0}
# Ten times the draws may take this many times the memory.
BOUNDED = 1.25

_MAPPED = """
import re
import jax
import numpy as np
import jaxrepair as jrp
from experiments.benchmark.peer import MODEL
from experiments.benchmark.timing import seconds

jax.config.update("jax_enable_x64", True)

def rate(shape, q):
    model = MODEL.with_params({{"shape": shape, "q": q}})
    return jrp.optimal_policy(model, cost_pm=1.0, cost_failure=2.0).cost_rate

draws = np.random.default_rng(0).uniform([2.0, 0.2], [3.0, 0.8], ({draws}, 2)).T
program = jax.jit(jax.vmap(jax.value_and_grad(rate, (0, 1)))).lower(*draws).compile()
time = seconds(lambda: jax.block_until_ready(program(*draws)))
# getrusage would count the memory of the parent too. This needs Linux.
print(time, int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 2**20)
"""


def run() -> list[Row]:
    times = jrp.simulate(MODEL, events=60).time
    theirs, rows = warm_seconds(lambda: surpyval_loglik(times)), []
    first = jrp.VirtualAge(MODEL.baseline, jrp.KijimaI(0.5))
    for name, model in (("Kijima I", first), ("Kijima II", MODEL)):
        ours = warm_seconds(functools.partial(jrp.optimal_policy, model, **COSTS))
        measured = f"{duration(ours)}, or {ours / theirs:.2g} SurPyval fits of {duration(theirs)}"
        work = f"The optimal policy and the best period, {name}"
        rows.append(Row(work, measured, "at most 3 fits of 60 events", ours <= 3 * theirs))
    (_, few), (time, many) = (
        map(float, fresh_process(_MAPPED.format(draws=draws)).split()) for draws in (100, 1000)
    )
    rows.append(
        Row(
            "A policy's cost and its gradient under vmap, 1,000 draws",
            f"{duration(time)}; {many:.2f} GiB against {few:.2f} for 100",
            f"at most {BOUNDED} times the memory",
            many <= BOUNDED * few,
        )
    )
    serviced = jrp.VirtualAge(MODEL.baseline, jrp.KijimaI(0.5), pm=jrp.KijimaI(0.2))
    fleet, best = (
        jrp.simulate(MODEL, systems=10_000, until=600.0),
        jrp.optimal_policy(MODEL, **COSTS),
    )
    terms = {"cost_pm": 1.0, "cost_failure": 4.0, "cost_renewal": 8.0}
    others = {
        "A policy with imperfect PM too": lambda: jrp.optimal_policy(serviced, **terms),
        "A schedule under imperfect repair and PM": lambda: jrp.optimal_schedule(serviced, **terms),
        "A due list for 10,000 systems": lambda: jrp.due_list(MODEL, best, fleet),
    }
    return rows + [Row(name, duration(warm_seconds(call, 1))) for name, call in others.items()]
