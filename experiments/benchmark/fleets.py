"""Many fits, large fits and simulation, against SurPyval."""

import functools
import time

import numpy as np

import jaxrepair as jrp
from experiments.benchmark.peer import MODEL, faster, surpyval_loglik
from experiments.benchmark.timing import Row, duration, seconds, warm_seconds

# SurPyval fits one system after another, so a sample of them gives its time for all.
_SAMPLE = 250


def separate_fits() -> list[Row]:
    fleet = jrp.simulate(MODEL, systems=5000, events=50)
    first = seconds(lambda: jrp.fit_each("kijima2", fleet))
    ours = warm_seconds(lambda: jrp.fit_each("kijima2", fleet))
    times = fleet.time.reshape(5000, 50)[:_SAMPLE]
    surpyval_loglik(times[0])
    start = time.perf_counter()
    logliks = [surpyval_loglik(each) for each in times]
    theirs = (time.perf_counter() - start) * 5000 / _SAMPLE
    gain = jrp.fit_each("kijima2", fleet)["loglik"].to_numpy()[:_SAMPLE] - logliks
    return [
        faster(
            f"5,000 separate fits of 50 events (SurPyval: {_SAMPLE}, scaled)",
            ours,
            theirs,
            1000,
            gain,
        ),
        Row("The same, first call", duration(first)),
    ]


def pooled_fit(work: str, systems: int, events: int, target: float) -> list[Row]:
    data = jrp.simulate(MODEL, systems=systems, events=events)
    fit = functools.partial(jrp.fit, "kijima2", data)
    first, ours = seconds(fit), warm_seconds(fit)
    start = time.perf_counter()
    loglik = surpyval_loglik(data.time, np.asarray(data.system))
    row = faster(work, ours, time.perf_counter() - start, target, fit().loglik - loglik)
    return [row, Row("The same, first call", duration(first))][: 1 + (first > 5 * ours)]


def simulation() -> Row:
    from surpyval.recurrent import GeneralizedRenewal

    peer = GeneralizedRenewal.from_params([100.0, 2.5], 0.4, kijima="ii")
    ours = warm_seconds(lambda: jrp.simulate(MODEL, systems=20_000, events=84).to_frame(), 9)
    theirs = warm_seconds(lambda: peer.count_terminated_simulation_data(84, 20_000), 3)
    return faster("Simulating 20,000 paths of 84 events, to a DataFrame", ours, theirs, 10)


def run() -> list[Row]:
    return [
        *separate_fits(),
        *pooled_fit("One pooled fit, 1,000 systems of 100 events", 1000, 100, 180),
        *pooled_fit("One history of 100,000 events", 1, 100_000, 1000),
        simulation(),
    ]
