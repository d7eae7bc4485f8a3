"""What modes of failure cost to fit."""

import jaxrepair as jrp
from experiments.benchmark.timing import Row, duration, fresh_process, warm_seconds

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


def machine(modes: int) -> jrp.Modes:
    return jrp.Modes({f"part {at}": _PART for at in range(modes)})


def run() -> list[Row]:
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
