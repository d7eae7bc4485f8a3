"""The time of a backtest of the average, and how often its verdict is right on simulated logs."""

import numpy as np

import jaxrepair as jrp
from experiments.benchmark.timing import Row, duration, warm_seconds

_LOGS = 200
_CONSTANT = jrp.VirtualAge(jrp.Weibull(100.0, 1.0), jrp.Minimal())
_WEARING = jrp.VirtualAge(jrp.Weibull(100.0, 3.0), jrp.KijimaII(0.3))


def time_rows() -> list[Row]:
    policy = jrp.policies.Periodic(400.0)
    long = jrp.simulate(_WEARING, systems=10, until=22_000.0, policy=policy)
    rows = []
    for data, most, repeats in ((jrp.datasets.load("transformers"), 0.3, 5), (long, 5.0, 1)):
        taken = warm_seconds(lambda data=data: jrp.backtest(["average"], data), repeats)
        work = f"Backtest of the average, {data.num_rows:,} rows"
        rows.append(Row(work, duration(taken), f"at most {duration(most)}", taken <= most))
    return rows


def share_better(truth: jrp.VirtualAge, failures: int) -> float:
    logs = (jrp.simulate(truth, events=failures, seed=seed) for seed in range(_LOGS))
    return float(np.mean([jrp.backtest(["average"], data).verdict == "better" for data in logs]))


def run() -> list[Row]:
    false, found = share_better(_CONSTANT, 30), share_better(_WEARING, 30)
    work = f'"Better" on {_LOGS} logs of 30 failures'
    return [
        *time_rows(),
        Row(f"{work}, at a constant rate", f"{false:.1%}", "at most 5%", false <= 0.05),
        Row(f"{work}, Kijima II with shape 3 and q = 0.3", f"{found:.1%}"),
    ]
