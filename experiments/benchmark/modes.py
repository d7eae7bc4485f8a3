"""What modes of failure cost to fit, and how often `analyze` is right to split a log by part."""

import dataclasses

import numpy as np

import jaxrepair as jrp
from experiments.benchmark.timing import Row, duration, fresh_process, warm_seconds

_LOGS = 60
_PART = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.KijimaII(0.4))
_COMPILES = """
import time
import jaxrepair as jrp
part = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.KijimaII(0.4))
data = jrp.simulate(jrp.Modes(dict.fromkeys("abcdefgh", part)), events=480)
start = time.perf_counter()
jrp.fit("kijima2", data, modes={modes!r})
print(time.perf_counter() - start)
"""


def machine(modes: int, part: jrp.VirtualAge = _PART) -> jrp.Modes:
    return jrp.Modes({f"part {at}": part for at in range(modes)})


def time_rows() -> list[Row]:
    rows = []
    for modes, systems, events in ((1, 1, 60), (4, 1, 240), (8, 100, 200)):
        data = jrp.simulate(machine(modes), systems=systems, events=events)
        pooled, by_mode = (
            warm_seconds(lambda data=data, kind=kind: jrp.fit("kijima2", data, modes=kind), 9)
            for kind in (None, "own")
        )
        rows.append(
            Row(
                f"A fit of {modes} modes, {data.num_rows:,} rows",
                f"{duration(by_mode)}, or {by_mode / pooled:.1f} pooled fits",
                f"at most {1.5 * modes:g}",
                by_mode <= 1.5 * modes * pooled,
            )
        )
    pooled, by_mode = (float(fresh_process(_COMPILES.format(modes=x))) for x in (None, "own"))
    measured = f"{duration(by_mode)}, or {by_mode / pooled:.2f} times a pooled one"
    return [
        *rows,
        Row("A first fit of 8 modes", measured, "one compilation", by_mode < 1.5 * pooled),
    ]


def share_split(truth: jrp.Process, *, shuffled: bool) -> float:
    """Of logs of three systems and about 70 failures. `shuffled` draws the parts by chance."""
    found = []
    for seed in range(_LOGS):
        data = jrp.simulate(truth, systems=3, events=24, seed=seed)
        if shuffled:
            mode = np.random.default_rng(seed).integers(3, size=data.num_rows, dtype=np.int32)
            data = dataclasses.replace(data, mode=mode, modes=("a", "b", "c"))
        found.append(jrp.analyze(data, draws=19, progress=False).modes is not None)
    return float(np.mean(found))


def run() -> list[Row]:
    constant = jrp.VirtualAge(jrp.Weibull(100.0, 1.0), jrp.Minimal())
    truths = {
        "three parts with constant rates": (machine(3, constant), False),
        "one wearing system with parts named at random": (_PART, True),
        "three wearing parts": (machine(3), False),
    }
    return time_rows() + [
        Row(
            f"Logs split by part, of {_LOGS} with {name}",
            f"{share_split(truth, shuffled=by_chance):.0%}",
        )
        for name, (truth, by_chance) in truths.items()
    ]
