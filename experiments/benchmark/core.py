"""One fit of 60 events: warm, and as a whole command."""

import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import jaxrepair as jrp
from experiments.benchmark.peer import MODEL, faster, surpyval_loglik
from experiments.benchmark.timing import Row, duration, seconds, warm_seconds

_HISTORIES = 20
_SCRIPT = """
import sys, pandas
from surpyval.recurrent import GeneralizedRenewal
print(GeneralizedRenewal.fit(pandas.read_csv(sys.argv[1])["time"].to_numpy(), kijima="ii"))
"""


def warm_fit() -> Row:
    histories = [jrp.simulate(MODEL, events=60, seed=seed) for seed in range(_HISTORIES)]
    ours = warm_seconds(lambda: [jrp.fit("kijima2", data).se for data in histories], 15)
    theirs = warm_seconds(lambda: [surpyval_loglik(data.time) for data in histories], 3)
    gain = [jrp.fit("kijima2", data).loglik - surpyval_loglik(data.time) for data in histories]
    work = "One Kijima II fit of 60 events, with standard errors, warm"
    return faster(work, ours / _HISTORIES, theirs / _HISTORIES, 30, np.array(gain))


def commands(folder: Path) -> list[Row]:
    def timed(*arguments: object, cache: str = "filled") -> float:
        environment = os.environ | {"JAXREPAIR_CACHE": str(folder / cache)}
        line = [sys.executable, *map(str, arguments)]
        return seconds(
            lambda: subprocess.run(line, env=environment, check=True, capture_output=True)
        )

    for events in (60, 66):
        jrp.simulate(MODEL, events=events).to_csv(folder / f"{events}.csv")
    fit = ("-m", "jaxrepair", "fit", "--model", "kijima2")
    theirs = warm_seconds(lambda: timed("-c", _SCRIPT, folder / "60.csv"))
    first = statistics.median(timed(*fit, folder / "60.csv", cache=f"new{n}") for n in range(3))
    cached = warm_seconds(lambda: timed(*fit, folder / "60.csv"))
    longer = timed(*fit, folder / "66.csv")
    five = timed("-m", "jaxrepair", "compare", "transformers", cache="for compare")
    return [
        *(
            Row(
                f"`jaxrepair fit` on that file, {when}",
                f"{duration(ours)} against {duration(theirs)}: {ours / theirs:.1f} times as long",
                f"at most {most} times",
                ours / theirs <= most,
            )
            for when, ours, most in (("cache filled", cached, 2), ("first run", first, 5))
        ),
        Row("Then a file of 66 events", duration(longer), "no compiling", longer < 1.3 * cached),
        Row(
            "`jaxrepair compare`, five models, first run",
            duration(five),
            "one compilation",
            five < 1.6 * first,
        ),
    ]


def run() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        return [warm_fit(), *commands(Path(folder))]
