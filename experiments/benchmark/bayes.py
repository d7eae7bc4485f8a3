"""Effective samples a second, and the cost of one exact power-law posterior."""

import functools
import os
from collections.abc import Callable
from pathlib import Path

import jaxrepair as jrp
from experiments.benchmark.timing import Row, duration, seconds, warm_seconds


def _rate(work: str, sample: Callable[[], jrp.Posterior], target: int) -> list[Row]:
    """Warm-up, the choice of starts and the diagnostics are all in the time."""

    def whole() -> dict[str, float]:
        return sample().ess

    first, warm, ess = seconds(whole), warm_seconds(whole, 3), whole()
    slowest = min(ess, key=ess.__getitem__)
    rate = ess[slowest] / warm
    measured = f"{rate:,.0f} effective samples/s of {slowest}, the slowest; {duration(warm)} a run"
    return [
        Row(f"NUTS, {work}, warm", measured, f"at least {target:,}/s", rate >= target),
        Row(f"NUTS, {work}, first call", duration(first)),
    ]


def _planes() -> tuple[str, jrp.Histories]:
    path = Path(os.environ.get("JAXREPAIR_DATA", "")) / "proschan.csv"
    if path.is_file():
        return "13 planes", jrp.read(path)
    model = jrp.VirtualAge(jrp.Weibull(150.0, 1.2), jrp.Minimal())
    return "13 simulated planes", jrp.simulate(model, systems=13, until=1550.0)


def run() -> list[Row]:
    history = jrp.simulate(jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.KijimaII(0.4)), events=60)
    rows = _rate("Kijima II, 60 events", lambda: jrp.sample_posterior("kijima2", history), 1000)
    label, planes = _planes()
    for prior in (None, "oliveira"):
        sample = functools.partial(jrp.sample_hierarchy, planes, scenario=1, prior=prior)
        rows += _rate(f"hierarchy of {label}, {prior or 'default'} prior", sample, 50)
    model = jrp.VirtualAge(jrp.Weibull(24.0, 2.0), jrp.Minimal())
    fleet = jrp.simulate(model, systems=500, until=100.0)
    exact = warm_seconds(lambda: jrp.sample_posterior("nhpp", fleet, prior="jeffreys-cut"))
    return [*rows, Row("4,000 exact power-law draws, 500 systems", duration(exact))]
