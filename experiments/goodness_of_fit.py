"""The size of the bootstrap test of fit, and its power against a wrong repair rule."""

import math
import sys
from concurrent.futures import Executor
from typing import Any

import pandas as pd

import jaxrepair as jrp
from experiments import harness

_RULES = {
    "renewal": jrp.Perfect,
    "nhpp": jrp.Minimal,
    "kijima1": jrp.KijimaI,
    "kijima2": jrp.KijimaII,
}


def p_values(
    *,
    truth: str,
    params: dict[str, float],
    fitted: str,
    design: dict[str, Any],
    repeats: int,
    draws: int,
    seed: int,
    executor: Executor | None,
) -> pd.DataFrame:
    """The test's p-value on each of `repeats` data sets; NaN where the fit has no maximum."""
    model = jrp.VirtualAge(jrp.Weibull(), _RULES[truth]()).with_params(params)
    design = dict(design)
    policy = jrp.policies.Periodic(design.pop("period")) if "period" in design else None
    rows = []
    for repeat in range(repeats):
        own = 2 * (seed * repeats + repeat)
        fit = jrp.fit(fitted, jrp.simulate(model, policy=policy, seed=own, **design))
        p_value = math.nan
        if fit.has_maximum:
            p_value = jrp.goodness_of_fit(fit, draws=draws, seed=own + 1, executor=executor).p_value
        rows.append({"failures": fit.data.num_failures, "p_value": p_value})
    return pd.DataFrame(rows)


def run(experiment: harness.Experiment) -> None:
    settings, rows = experiment.settings, []
    for index, case in enumerate(settings["cases"]):
        measures = "size" if case["truth"] == case["fitted"] else "power"
        found = experiment.step(
            f"{case['fitted']} on {case['truth']}, {case['design']}",
            p_values,
            truth=case["truth"],
            params=settings["models"][case["truth"]],
            fitted=case["fitted"],
            design=settings["designs"][case["design"]],
            repeats=settings["repeats"][measures],
            draws=settings["draws"],
            seed=experiment.seed * len(settings["cases"]) + index,
            executor=experiment.executor,
        )
        tested = found.p_value.dropna()
        rate = (tested <= settings["significance"]).mean()
        rows.append(
            {
                "measures": measures,
                **case,
                "failures": found.failures.mean(),
                "data_sets": len(tested),
                "no_maximum": len(found) - len(tested),
                "rejected": rate,
                "se": math.sqrt(rate * (1 - rate) / max(len(tested), 1)),
            }
        )
    experiment.table("rejections", pd.DataFrame(rows))


if __name__ == "__main__":
    sys.exit(harness.main("goodness_of_fit", run))
