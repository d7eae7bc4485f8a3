"""How often `analyze` gives each part a model of its own, where that is right and where not."""

import dataclasses
import sys
from typing import Any

import numpy as np
import pandas as pd

import jaxrepair as jrp
from experiments import harness


def splits(*, case: dict[str, Any], design: dict[str, int], logs: int, seed: int) -> pd.DataFrame:
    """With `at_random` the truth is one system, and each failure names a part by chance."""
    part = jrp.VirtualAge(jrp.Weibull(100.0, case["shape"]), jrp.KijimaII(case["q"]))
    names, found = ("a", "b", "c"), []
    truth = part if case["at_random"] else jrp.Modes(dict.fromkeys(names, part))
    for log in range(logs):
        data = jrp.simulate(truth, seed=[seed, log], **design)
        if case["at_random"]:
            mode = np.random.default_rng([seed, log]).integers(len(names), size=data.num_rows)
            data = dataclasses.replace(data, mode=mode.astype(np.int32), modes=names)
        # The check of fit has no say in the split, so it gets as few draws as are allowed.
        found.append(jrp.analyze(data, draws=19, progress=False).modes is not None)
    return pd.DataFrame({"split": found})


def run(experiment: harness.Experiment) -> None:
    settings = experiment.settings
    shared = {"design": settings["design"], "logs": settings["logs"], "seed": experiment.seed}
    shares = {
        label: experiment.step(label, splits, case=case, **shared)["split"].mean()
        for label, case in settings["truths"].items()
    }
    table = pd.DataFrame({"logs": settings["logs"], "split": shares})
    experiment.table("splits", table.rename_axis("truth"))


if __name__ == "__main__":
    sys.exit(harness.main("parts", run))
