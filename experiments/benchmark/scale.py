"""How time and memory grow with the data. Each size runs in a process of its own."""

from experiments.benchmark.timing import Row, duration, fresh_process

_PROGRAM = """
import re
import numpy as np
import jaxrepair as jrp
from experiments.benchmark.peer import MODEL
from experiments.benchmark.timing import warm_seconds

def ragged():
    short, long = jrp.simulate(MODEL, systems=20_000, events=8), jrp.simulate(MODEL, events=50_000)
    system = np.append(short.system, long.system + 20_000)
    return jrp.read({{"system": system, "time": np.append(short.time, long.time)}})

data = {data}
time = warm_seconds(lambda: {work}, {repeats})
# getrusage would count the memory of the parent too. This needs Linux.
print(time, int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 2**20)
"""
_POOLED, _EACH = 'jrp.fit("kijima2", data)', 'jrp.fit_each("kijima2", data)'
_TENFOLD = {
    "50,000 separate fits": ("jrp.simulate(MODEL, systems=5000 * {times}, events=50)", _EACH),
    "A pooled fit of 10,000 systems": (
        "jrp.simulate(MODEL, systems=1000 * {times}, events=100)",
        _POOLED,
    ),
    "One history of a million events": ("jrp.simulate(MODEL, events=100_000 * {times})", _POOLED),
    "Simulating 200,000 paths": (
        "20_000 * {times}",
        "jrp.simulate(MODEL, systems=data, events=84).to_frame()",
    ),
}


def measure(data: str, work: str, repeats: int = 3) -> tuple[float, float]:
    """Warm seconds, and the process's peak memory in GiB."""
    time, memory = fresh_process(_PROGRAM.format(data=data, work=work, repeats=repeats)).split()
    return float(time), float(memory)


def run() -> list[Row]:
    rows = []
    for name, (data, work) in _TENFOLD.items():
        small, small_memory = measure(data.format(times=1), work, 9)
        large, large_memory = measure(data.format(times=10), work)
        measured = (
            f"{duration(large)}, {large / small:.1f} times a tenth of it; "
            f"{large_memory:.2f} GiB against {small_memory:.2f}"
        )
        met = large <= 12 * small and large_memory <= 10 * small_memory
        rows.append(Row(name, measured, "at most 12 times", met))
    for name, data, work, most in (
        ("20,000 systems of 8 events and one of 50,000, separately", "ragged()", _EACH, 2),
        ("The same, pooled", "ragged()", _POOLED, 2),
        (
            "A pooled fit of ten million events",
            "jrp.simulate(MODEL, systems=100_000, events=100)",
            _POOLED,
            4,
        ),
    ):
        time, memory = measure(data, work, 1)
        rows.append(
            Row(name, f"{duration(time)}, {memory:.2f} GiB", f"under {most} GiB", memory < most)
        )
    return rows
