"""Maintenance plans for the 141 off-road engines against SurPyval's fit, and a fleet's forecast."""

import os
from pathlib import Path

import numpy as np

import jaxrepair as jrp
from experiments.benchmark.timing import Row, duration, warm_seconds

COSTS = {"cost_pm": 1.0, "cost_failure": 15.0}


def surpyval_seconds(data: jrp.Histories, kind: str) -> float:
    """One fit. SurPyval has no perfect PM, so each stretch between PMs is a system of its own."""
    from surpyval.recurrent import GeneralizedRenewal

    frame = data.to_frame()
    stretch = np.cumsum(data.first | (frame.event.shift() == "pm").to_numpy())
    times = data.time - data.previous_time[np.searchsorted(stretch, stretch)]
    kept = times > 0
    columns = {"x": times[kept], "i": stretch[kept], "c": (~data.failed[kept]).astype(int)}
    fitted = GeneralizedRenewal.fit(**columns, kijima=kind)
    ours = jrp.fit("kijima1" if kind == "i" else "kijima2", data).params["q"]
    if abs(fitted.q - ours) > 0.01:
        raise RuntimeError(f"SurPyval found q = {fitted.q} and not {ours}: the work differs.")
    return warm_seconds(lambda: GeneralizedRenewal.fit(**columns, kijima=kind), repeats=3)


def engine_rows() -> list[Row]:
    path = Path(os.environ.get("JAXREPAIR_DATA", "")) / "offroad_engines.csv"
    if not path.exists():
        return [
            Row("Plan for the 141 engines", "skipped: JAXREPAIR_DATA lacks offroad_engines.csv")
        ]
    data, rows = jrp.read(path), []
    for name, kind in (("kijima1", "i"), ("kijima2", "ii")):
        ours = warm_seconds(lambda name=name: jrp.optimal_period(jrp.fit(name, data), **COSTS))
        theirs = surpyval_seconds(data, kind)
        rows.append(
            Row(
                f"Fit, plan and interval for the 141 engines, {name}",
                f"{duration(ours)}, or {ours / theirs:.2g} SurPyval fits of {duration(theirs)}",
                "at most 3 SurPyval fits",
                ours <= 3 * theirs,
            )
        )
    fit, policy = jrp.fit("kijima2", data), jrp.policies.Periodic(100.0)
    waited = warm_seconds(lambda: jrp.forecast(fit, policy=policy), repeats=1)
    return [*rows, Row("Forecast for the engines, through a PM every 100 hours", duration(waited))]


def run() -> list[Row]:
    model = jrp.VirtualAge(jrp.Weibull(100.0, 2.0), jrp.KijimaII(0.5))
    fleet = jrp.fit("kijima2", jrp.simulate(model, systems=10_000, until=600.0))
    one = jrp.fit("kijima2", jrp.datasets.load("transformers"))
    thirty = jrp.simulate(model, events=30)
    work = {
        "An average of five models with its plan, 30 failures": lambda: jrp.optimal_period(
            jrp.average("auto", thirty), **COSTS
        ),
        "Forecast of 4 failures, one system of 61": lambda: jrp.forecast(one, next=4),
        "Forecast of 4 failures, 10,000 systems": lambda: jrp.forecast(fleet, next=4),
        "Influence on the period, 10,000 systems": lambda: jrp.influence(fleet, **COSTS),
    }
    timed = [Row(name, duration(warm_seconds(call, repeats=1))) for name, call in work.items()]
    return engine_rows() + timed
