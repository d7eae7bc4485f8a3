"""Reading a million rows, against pandas.read_csv on the same file."""

import functools
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import jaxrepair as jrp
from experiments.benchmark.timing import Row, duration, warm_seconds

ROWS = 1_000_000
MOST_TIMES_PANDAS = 3


def fleet(systems: int) -> pd.DataFrame:
    random = np.random.default_rng(0)
    gaps = random.exponential(100, (systems, ROWS // systems))
    return pd.DataFrame(
        {
            "system": np.repeat(np.arange(systems), gaps.shape[1]),
            "time": gaps.cumsum(axis=1).ravel(),
            "gap": gaps.ravel(),
            "event": random.choice(["failure", "pm"], ROWS),
        }
    )


def logs() -> dict[str, pd.DataFrame]:
    log = fleet(10_000)
    ages = log.drop(columns="gap")
    moments = pd.Timestamp("2000-01-01") + pd.to_timedelta(log["time"], "h").dt.round("s")
    return {
        "ages of 10,000 systems": ages,
        "ages to two decimals": ages.round(2),
        "ages in order of time": ages.sort_values("time"),
        "ages of 100,000 systems": fleet(100_000).drop(columns="gap"),
        "gaps": log.drop(columns="time"),
        "timestamps": log[["system", "event"]].assign(date=moments),
    }


def run() -> list[Row]:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        for name, log in logs().items():
            log.to_csv(path, index=False)
            ours = warm_seconds(functools.partial(jrp.read, path), repeats=3)
            ratio = ours / warm_seconds(functools.partial(pd.read_csv, path), repeats=3)
            rows.append(
                Row(
                    f"Read a CSV of a million rows: {name}",
                    f"{duration(ours)}, {ratio:.1f} times pandas.read_csv",
                    f"at most {MOST_TIMES_PANDAS} times",
                    ratio <= MOST_TIMES_PANDAS,
                )
            )
    return rows
