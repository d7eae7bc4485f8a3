"""Proschan's aircraft under the six scenarios, by maximum likelihood and as hierarchies."""

import functools
from concurrent.futures import Executor
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

import jaxrepair as jrp
from experiments import harness

_INTERVAL = ["estimate", "lower", "upper"]
_HEALTH = ["dic", "effective_parameters", "r_hat", "ess", "divergences"]
_FLEET = "fleet"
# By number in the thesis: the parameter, the scenario that varies it and the one that shares it.
_FIGURES = {4: ("shape", 1, 3), 5: ("shape", 2, 4), 6: ("scale", 1, 2), 7: ("scale", 3, 4)}


def likelihood_estimates(scenarios: Any, level: float) -> pd.DataFrame:
    """With the thesis's symmetric intervals."""
    rows = []
    for each in scenarios:
        for name, ends in each.confint(level=level, transform=False).items():
            parameter, _, system = name.removesuffix("]").partition("[")
            rows.append((each.number, parameter, system or _FLEET, each.params[name], *ends))
    return pd.DataFrame(rows, columns=["scenario", "parameter", "system", *_INTERVAL])


def hierarchy(
    scenario: int, *, data: jrp.Histories, prior: str, level: float, **sampler: Any
) -> pd.DataFrame:
    """Posterior means and HPD intervals. Every row repeats the scenario's DIC and diagnostics."""
    named = None if prior == "default" else prior
    posterior = jrp.sample_hierarchy(data, scenario=scenario, prior=named, **sampler)
    shared = [name for name in posterior.free if name not in posterior.system_samples]
    frames = [posterior.to_frame(level=level).loc[shared].reset_index().assign(system=_FLEET)]
    if posterior.by_system:
        frames.append(posterior.system_frame(level=level).astype({"system": str}))
    found, dic = pd.concat(frames).rename(columns={"mean": "estimate"}), posterior.dic()
    return found[["parameter", "system", *_INTERVAL]].assign(
        scenario=scenario,
        dic=dic.value,
        effective_parameters=dic.effective_parameters,
        r_hat=max(posterior.r_hat.values()),
        ess=min(posterior.ess.values()),
        divergences=posterior.divergences,
    )


def hierarchies(*, scenarios: list[int], executor: Executor | None, **shared: Any) -> pd.DataFrame:
    spread = map if executor is None else executor.map
    return pd.concat(spread(functools.partial(hierarchy, **shared), scenarios), ignore_index=True)


def draw_systems(estimates: pd.DataFrame, parameter: str, own: int, shared: int) -> Figure:
    """A panel for each method that has both scenarios."""
    chosen = estimates[estimates["parameter"] == parameter]
    methods = [
        (method, rows)
        for method, rows in chosen.groupby("method", sort=False)
        if {own, shared} <= set(rows["scenario"])
    ]
    figure = Figure(figsize=(1 + 4 * len(methods), 4), layout="constrained")
    panels = figure.subplots(1, len(methods), sharey=True, squeeze=False)[0]
    for axes, (method, rows) in zip(panels, methods, strict=True):
        each, common = rows[rows["scenario"] == own], rows[rows["scenario"] == shared].iloc[0]
        axes.axhspan(common["lower"], common["upper"], color="0.88")
        axes.axhline(common["estimate"], color="0.4", linestyle="--", label=f"scenario {shared}")
        axes.vlines(each["system"], each["lower"], each["upper"])
        axes.plot(each["system"], each["estimate"], "o", markersize=4, label=f"scenario {own}")
        axes.set(title="maximum likelihood" if method == "mle" else f"hierarchy, {method} prior")
        axes.tick_params("x", labelrotation=90)
    panels[0].set_ylabel(parameter)
    panels[-1].legend()
    return figure


def lrt_table(found: Any, printed: list[list[float]]) -> pd.DataFrame:
    """By the χ² law as in the thesis, and by simulation for the tests behind the verdict."""
    keys = ["null", "alternative"]
    columns = [*keys, "statistic", "df", "p_value"]
    table = pd.DataFrame([{key: getattr(test, key) for key in columns} for test in found.tests])
    simulated = [(x.null, x.alternative, x.p_value) for x in found.simulated_tests.values()]
    for name, rows in (("simulated_p_value", simulated), ("printed_p_value", printed)):
        table = table.merge(pd.DataFrame(rows, columns=[*keys, name]), how="left")
    return table.set_index(keys)


def run(experiment: harness.Experiment) -> None:
    experiment.skip(
        "The records of the eleven 500 kV transformers are not published, so Tables 7 to 9 and "
        "Figures 8 to 11 of the paper on heterogeneity cannot be rerun."
    )
    data = experiment.data(
        "proschan", publication="Proschan (1963)", columns="system, time (hours) and event"
    )
    if data is None:
        return
    settings, level = experiment.settings["aircraft"], experiment.settings["level"]
    found, printed = jrp.heterogeneity(data, seed=experiment.seed), settings["printed"]
    experiment.figure("heterogeneity-figure-3-histories", jrp.plots.timeline(data))
    experiment.table("heterogeneity-table-4-tests", lrt_table(found, printed["tests"]))

    estimates = {"mle": likelihood_estimates(found.scenarios, level)}
    criteria, health = found.to_frame()[["model", "loglik", "aic", "bic_by_systems"]], {}
    for prior in settings["priors"]:
        estimates[prior] = experiment.step(
            f"hierarchies with the {prior} prior",
            hierarchies,
            scenarios=settings["scenarios"],
            data=data,
            prior=prior,
            level=level,
            seed=experiment.seed,
            executor=experiment.executor,
            **settings["sampler"],
        )
        health[prior] = estimates[prior].groupby("scenario")[_HEALTH].first()
        # The thesis's DIC is half the usual one.
        criteria = criteria.assign(**{f"half_dic_{prior}": health[prior]["dic"] / 2})
    criteria = criteria.assign(**{f"printed_{key}": printed[key] for key in ("aic", "bic", "dic")})
    experiment.table("heterogeneity-table-5-criteria", criteria)
    if health:
        experiment.table("heterogeneity-sampler", pd.concat(health, names=["prior"]))

    every = pd.concat(estimates, names=["method"]).reset_index("method")
    every = every[["method", "scenario", "parameter", "system", *_INTERVAL]]
    experiment.table("heterogeneity-estimates", every, show=False)
    table = every[every["scenario"] == 4].set_index(["method", "parameter"])[_INTERVAL]
    theirs = {key: pd.DataFrame(printed[key], _INTERVAL).T for key in ("mle", "oliveira")}
    theirs = pd.concat(theirs, names=table.index.names).add_prefix("printed_")
    experiment.table("heterogeneity-table-6-scenario-4", table.join(theirs))
    for number, (parameter, own, shared) in _FIGURES.items():
        figure = draw_systems(every, parameter, own, shared)
        experiment.figure(f"heterogeneity-figure-{number}-{parameter}", figure)
