"""One fit of 60 events: warm, and as a whole command."""

import functools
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
    return faster(work, ours / _HISTORIES, theirs / _HISTORIES, 100, np.array(gain))


def uncertainty() -> list[Row]:
    """What repeats a fit many times."""
    rows = []
    for name, data in (
        ("60 events", jrp.simulate(MODEL, events=60)),
        ("50 systems of 100 events", jrp.simulate(MODEL, systems=50, events=100)),
    ):
        fit = jrp.fit("kijima2", data)
        profiles = warm_seconds(functools.partial(fit.confint, "profile"), 3)
        refits = warm_seconds(functools.partial(jrp.bootstrap, fit, draws=199), 3)
        rows += [
            Row(f"Profile intervals of three parameters, {name}", duration(profiles)),
            Row(f"A bootstrap of 199 refits, {name}", duration(refits)),
        ]
    return rows


def command_seconds(*arguments: object, cache: Path) -> float:
    """Of Python with these arguments, in a process of its own."""
    environment = os.environ | {"JAXREPAIR_CACHE": str(cache)}
    line = [sys.executable, *map(str, arguments)]
    return seconds(lambda: subprocess.run(line, env=environment, check=True, capture_output=True))


def script_seconds(folder: Path) -> float:
    """Of a script that fits `60.csv`, which this writes, with SurPyval."""
    jrp.simulate(MODEL, events=60).to_csv(folder / "60.csv")
    return warm_seconds(lambda: command_seconds("-c", _SCRIPT, folder / "60.csv", cache=folder))


def commands(folder: Path) -> list[Row]:
    def timed(*arguments: object, cache: str = "filled") -> float:
        return command_seconds(*arguments, cache=folder / cache)

    jrp.simulate(MODEL, events=66).to_csv(folder / "66.csv")
    fit, theirs = ("-m", "jaxrepair", "fit", "--model", "kijima2"), script_seconds(folder)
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
        return [warm_fit(), *uncertainty(), *commands(Path(folder))]
