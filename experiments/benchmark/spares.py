"""Spares for a large fleet against its forecast, and counts on a grid."""

import jaxrepair as jrp
from experiments.benchmark.timing import Row, duration, warm_seconds

HORIZON = 200.0
# Ten times the systems may take this many times as long.
LINEAR = 12


def run() -> list[Row]:
    model = jrp.VirtualAge(jrp.Weibull(100.0, 2.0), jrp.KijimaII(0.5))
    fleet = jrp.fit("kijima2", jrp.simulate(model, systems=10_000, until=600.0))
    rows, periodic = [], jrp.policies.Periodic(120.0)
    for words, policy in (("no PM", None), ("periodic PM", periodic)):
        asked = {"horizon": HORIZON, "policy": policy}
        ours, forecast = (
            warm_seconds(lambda call=call, asked=asked: call(fleet, **asked), repeats=1)
            for call in (jrp.spares, jrp.forecast)
        )
        tenth = fleet.data.select(range(1000))
        fewer = warm_seconds(lambda x=tenth, asked=asked: jrp.spares(fleet, x, **asked), repeats=1)
        rows += [
            Row(
                f"Spares for 10,000 systems, {words}",
                f"{duration(ours)}, or {ours / forecast:.2g} forecasts of {duration(forecast)}",
                "at most 2 forecasts",
                ours <= 2 * forecast,
            ),
            Row(
                f"Spares for 1,000 of them, {words}",
                f"{duration(fewer)}, so ten times as many take {ours / fewer:.2g} times as long",
                f"at most {LINEAR} times",
                ours <= LINEAR * fewer,
            ),
        ]
    work = {
        "The law of a count, Kijima II": lambda: jrp.count_distribution(model, 600.0),
        "The mean count under periodic PM": lambda: jrp.mean_function(
            model, 600.0, policy=periodic
        ),
    }
    return rows + [Row(name, duration(warm_seconds(call))) for name, call in work.items()]
