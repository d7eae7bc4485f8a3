"""Zantek et al. (2015): plane 7908, the chillers' survival curves, and coverage and power."""

import math
import sys
from collections.abc import Iterator
from concurrent.futures import Executor
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.optimize import brentq

import jaxrepair as jrp
from experiments import harness

# The paper's "scale" is the rate, and its intervals are symmetric in the logarithm.
_LOG_RATES = {
    "log rate": lambda model: jnp.log(model.baseline.rate),
    "log rate[cm]": lambda model: jnp.log(model.after_repair.rate),
}
_SCORED = {
    "shape": "coverage_pm_shape",
    "log rate": "coverage_pm_rate",
    "shape[cm]": "coverage_cm_shape",
    "log rate[cm]": "coverage_cm_rate",
}


def boeing(experiment: harness.Experiment) -> None:
    settings = experiment.settings["boeing"]
    data, printed = jrp.datasets.load(settings["data"]), settings["printed_aic"]
    fits = jrp.compare(list(printed), data, q_max=settings["q_max"])
    rows = [
        {"model": name, "aic": fits[name].aic, "printed_aic": aic, "status": fits[name].status}
        | fits[name].params
        for name, aic in printed.items()
    ]
    experiment.table("boeing-models", pd.DataFrame(rows))
    test = jrp.minimal_repair_test(fits["decision"])
    contrasts = {"log shape ratio": test.log_shape_ratio, "log rate ratio": test.log_rate_ratio}
    rows = [("likelihood ratio", test.statistic, math.nan, test.p_value)]
    rows += [(name, each.estimate, each.se, each.p_value) for name, each in contrasts.items()]
    experiment.table("boeing-tests", pd.DataFrame(rows, columns=["test", "value", "se", "p_value"]))


def chillers(experiment: harness.Experiment) -> None:
    """Figure 3: survival after a repair at the mean age of failure, against minimal repair."""
    settings = experiment.settings["chillers"]
    pm, cm = (jrp.Weibull.from_rate(**settings[key]) for key in ("after_pm", "after_cm"))
    age, days = float(pm.residual_moment(0.0, 1)), np.linspace(0, settings["days"], 201)
    laws = {"after PM": (pm, 0.0), "after minimal repair": (pm, age), "after CM": (cm, age)}
    curves = {name: np.exp(-law.hazard_increment(at, days)) for name, (law, at) in laws.items()}
    experiment.table("chillers-survival", pd.DataFrame({"days": days} | curves), show=False)
    means = [(name, at, float(law.residual_moment(at, 1))) for name, (law, at) in laws.items()]
    experiment.table("chillers-means", pd.DataFrame(means, columns=["gap", "age", "mean_days"]))

    axes = Figure(figsize=(6.5, 4), layout="constrained").subplots()
    for (name, curve), style in zip(curves.items(), (":", "--", "-"), strict=True):
        axes.plot(days, curve, style, label=name)
    title = f"Chillers, from the printed estimates; repairs at age {age:.1f} days"
    axes.set(xlabel="days since the action", ylabel="survival", ylim=(0, 1), title=title)
    axes.legend()
    experiment.figure("figure-3-chillers", axes)
    experiment.skip(
        "The chiller fits, their tests and Figure 2 need the South Texas Project's records, "
        "which are not public."
    )


def rate_for(mean: float, shape: float) -> float:
    return (math.gamma(1 + 1 / shape) / mean) ** shape


def shape_for(mean: float, rate: float, near: float) -> float:
    try:
        return brentq(lambda shape: math.log(rate_for(mean, shape) / rate), near / 2, 2 * near)
    except ValueError:
        raise harness.ExperimentError(
            f"No shape within a factor of 2 of {near:g} gives the mean {mean:g}. Choose smaller "
            "changes, or move only the rate."
        ) from None


def cases(settings: harness.Settings) -> Iterator[tuple[str, dict[str, float]]]:
    """For each PM law: minimal repair, then each way of moving the law after CM."""
    for shape in settings["pm_shapes"]:
        rate = rate_for(settings["pm_mean"], shape)
        same = {"pm_shape": shape, "pm_rate": rate, "cm_shape": shape, "cm_rate": rate}
        yield "none", same
        for moved in settings["moved"]:
            for change in settings["changes"]:
                mean = settings["pm_mean"] * (1 + change)
                value = rate_for(mean, shape) if moved == "rate" else shape_for(mean, rate, shape)
                yield f"{moved}, mean {change:+.0%}", same | {f"cm_{moved}": value}


def study_case(
    *, laws: dict[str, float], design: dict[str, Any], seed: int, executor: Executor | None
) -> pd.DataFrame:
    truth = jrp.DecisionDependent(
        jrp.Weibull.from_rate(laws["pm_rate"], laws["pm_shape"]),
        jrp.Weibull.from_rate(laws["cm_rate"], laws["cm_shape"]),
    )
    coin = {"pm": design["pm_probability"], "cm": 1 - design["pm_probability"]}
    study = jrp.simulation_study(
        truth,
        events=design["events"],
        actions=coin,
        policy=jrp.policies.RandomCensoring(design["censoring_mean"], action=coin),
        fit="decision",
        null="nhpp",
        quantities=_LOG_RATES,
        draws=design["sets"],
        null_draws=0,  # The cases with no change measure the size.
        level=design["level"],
        seed=seed,
        executor=executor,
    )
    scores = study.to_frame().loc[list(_SCORED)]
    row = dict(zip(_SCORED.values(), scores["coverage"], strict=True)) | {
        "coverage_mcse": scores["coverage_mcse"].max(),
        "rejected": study.power.estimate,
        "rejected_mcse": study.power.se,
        "not_converged": int(np.sum(study.statuses != "converged")),
    }
    return pd.DataFrame([row])


def coverage_and_power(experiment: harness.Experiment) -> None:
    settings, parts = experiment.settings["study"], []
    shared = {key: settings[key] for key in ("censoring_mean", "pm_probability", "level")}
    plan = [(size, *case) for size in settings["sizes"] for case in enumerate(cases(settings), 1)]
    for index, (size, number, (change, laws)) in enumerate(plan):
        found = experiment.step(
            f"case {number} with {size['events']} events",
            study_case,
            laws=laws,
            design=shared | size,
            seed=experiment.seed * len(plan) + index,
            executor=experiment.executor,
        )
        parts.append(pd.DataFrame([{**size, "case": number, "change": change, **laws}]).join(found))
    table = pd.concat(parts, ignore_index=True)
    experiment.table("table-2-study", table)
    experiment.figure("study", draw_study(table, settings["level"]))


def draw_study(table: pd.DataFrame, level: float) -> Figure:
    figure = Figure(figsize=(9, 6), layout="constrained")
    above, below = figure.subplots(2, sharex=True)
    for index, (events, rows) in enumerate(table.groupby("events")):
        places, style = rows["case"] + 0.2 * index - 0.1, {"color": f"C{index}"}
        above.plot(places, rows[list(_SCORED.values())], ".", **style)
        label = f"{rows['sets'].iloc[0]:,} sets of {events:,}"
        below.errorbar(
            places, rows["rejected"], 2 * rows["rejected_mcse"], fmt="o", label=label, **style
        )
    above.axhline(level, color="gray", linewidth=0.8)
    below.axhline(1 - level, color="gray", linewidth=0.8)
    above.set(ylabel="Wald coverage")
    below.set(ylabel="rejection rate", xlabel="PM shape, and what CM changes")
    named = table.drop_duplicates("case")
    labels = [f"{row.pm_shape:g}: {row.change}" for row in named.itertuples()]
    below.set_xticks(named["case"], labels, rotation=40, horizontalalignment="right")
    below.legend()
    return figure


def run(experiment: harness.Experiment) -> None:
    boeing(experiment)
    chillers(experiment)
    coverage_and_power(experiment)


if __name__ == "__main__":
    sys.exit(harness.main("zantek", run))
