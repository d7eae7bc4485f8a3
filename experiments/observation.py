"""How often `analyze` finds wear, on logs that do and do not say when observation began and ended.

Every log is drawn from a known model and written as an export would be. At a constant rate a
rising verdict is false. Under wear the log is analysed again with its windows given, which shows
how much the doubt costs.
"""

import functools
import math
import sys
from concurrent.futures import Executor
from typing import Any

import numpy as np
import pandas as pd

import jaxrepair as jrp
from experiments import harness

_MEAN_GAP = 100.0
_EPOCH = pd.Timestamp("2010-01-01")
_CODES = ("no-ends", "silent-start", "silent-end")
_LOGS_PER_STEP = 50
# The ways in which a log is kept, and whether each has dates.
_DATED = {
    "clean": False, "clean dates": True, "no ends": False, "by count": False,
    "dates, no ends": True, "late": True, "late, one age": True, "retired": True,
}  # fmt: skip


def draw_windows(
    random: np.random.Generator, log: str, systems: int, span: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The dates on which each system was new, was first observed, and was last observed."""
    new, end = np.zeros(systems), np.full(systems, span)
    if log.startswith("late"):
        new -= span * random.uniform(1.5, 3.0, 1 if log == "late, one age" else systems)
    elif _DATED[log]:
        new += span * random.uniform(-0.4, 0.4, systems)
    if log == "retired":
        gone = np.arange(systems) < max(systems // 3, 1)
        shift = gone * span * random.uniform(1.0, 3.0, systems)
        new, end = new - shift, end - shift
    return new, np.maximum(new, 0.0) if log.startswith("late") else new, end


def draw_failures(
    random: np.random.Generator, repair: str, shape: float, oldest: float, observed: float
) -> np.ndarray:
    """Ages at failure well past `oldest`, about 100 apart in the `observed` time before it."""
    expected = oldest / _MEAN_GAP
    steps = random.exponential(size=int(4 * expected) + 50)
    if repair == "perfect":
        return np.cumsum(steps ** (1 / shape)) * _MEAN_GAP / math.gamma(1 + 1 / shape)
    by_oldest = observed / _MEAN_GAP / (1 - (1 - observed / oldest) ** shape)
    return oldest * (np.cumsum(steps) / by_oldest) ** (1 / shape)


def draw_log(
    seed: int, *, log: str, systems: int, failures: float, repair: str, shape: float
) -> tuple[jrp.Histories, jrp.Histories]:
    """One log as it is exported, and the same with its windows given."""
    if log not in _DATED:
        raise harness.ExperimentError(f"There is no log {log!r}. Choose from {list(_DATED)}.")
    random, span, rows = np.random.default_rng(seed), failures * _MEAN_GAP, []
    new, start, end = draw_windows(random, log, systems, span)
    for system in range(systems):
        ages = draw_failures(random, repair, shape, np.mean(end - new), np.mean(end - start))
        dates = new[system] + ages
        if log == "by count":
            end[system] = dates[random.poisson(failures - 1)]
        seen = dates[(start[system] < dates) & (dates <= end[system])]
        edges = [(start[system], "start"), (end[system], "end")][: 1 if log == "by count" else 2]
        rows += [(system, new[system], *x) for x in [*edges, *((x, "failure") for x in seen)]]
    whole = pd.DataFrame(rows, columns=["system", "installed", "time", "event"])
    if _DATED[log]:
        for name in ("installed", "time"):
            whole[name] = (_EPOCH + pd.to_timedelta(whole[name], "D")).dt.floor("s")
        whole = whole.rename(columns={"time": "date"})
    else:
        whole = whole.drop(columns="installed")
    shown = whole[whole.event.isin(["failure", "end"] if log.startswith("clean") else ["failure"])]
    return jrp.read(shown), jrp.read(whole, **({"end": "own"} if log == "by count" else {}))


def verdict(data: jrp.Histories) -> str:
    # The check of fit has no say in the verdict, so it gets as few draws as are allowed.
    return jrp.analyze(data, draws=19).to_dict()["wear"]["verdict"]


def replica(seed: int, **case: Any) -> dict[str, float]:
    exported, whole = draw_log(seed, **case)
    found, codes = verdict(exported), {caution.code for caution in exported.cautions}
    known = math.nan
    if case["shape"] > 1:
        # With no doubt raised, a clean log is the same data either way.
        same = case["log"].startswith("clean") and not codes
        known = float((found if same else verdict(whole)) == "rising")
    return {
        "rising": found == "rising",
        "falling": found == "falling",
        "rising_if_known": known,
        **{code: code in codes for code in _CODES},
    }


def replicas(*, first: int, count: int, executor: Executor | None, **case: Any) -> pd.DataFrame:
    spread = map if executor is None else executor.map
    return pd.DataFrame(spread(functools.partial(replica, **case), range(first, first + count)))


def run(experiment: harness.Experiment) -> None:
    settings, rows = experiment.settings, []
    for log, systems, failures in settings["logs"]:
        for repair, shape, total in settings["truths"]:
            case = {"log": log, "systems": systems, "failures": failures}
            case |= {"repair": repair, "shape": shape}
            found = pd.concat(
                experiment.step(
                    f"{log}, {systems} x {failures}, {repair} {shape}, from {done + 1}",
                    replicas,
                    first=(experiment.seed * 1000 + len(rows)) * 1000 + done,
                    count=min(_LOGS_PER_STEP, total - done),
                    executor=experiment.executor,
                    **case,
                )
                for done in range(0, total, _LOGS_PER_STEP)
            )
            rows.append(case | {"logs": total} | found.mean().to_dict())
    table = pd.DataFrame(rows)
    experiment.table("cases", table)
    kinds = table.drop(columns=["systems", "failures"]).groupby(["repair", "shape", "log"])
    experiment.table("kinds", kinds.mean().assign(logs=kinds["logs"].sum()))


if __name__ == "__main__":
    sys.exit(harness.main("observation", run))
