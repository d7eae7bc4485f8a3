"""Ferreira (2016): the fits, forecasts, likelihoods, sample paths and conditional means."""

import itertools
import sys
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

import jaxrepair as jrp
from experiments import harness

_PRINTED = ("scale", "shape", "q", "mse", "loglik")
_PATHS_SHOWN = 15


def fit_table(
    *, data: jrp.Histories, models: list[str], q_max: float, draws: int, seed: int
) -> pd.DataFrame:
    fits = jrp.compare(models, data, q_max=q_max)
    rows = [
        {"model": name, **fits[name].params}
        | {"mse": fits[name].mse(draws=draws, seed=seed), "loglik": fits[name].loglik}
        | {"status": fits[name].status}
        for name in models
    ]
    table = pd.DataFrame(rows).set_index("model")
    last = ["mse", "loglik", "status"]
    return table[[*table.columns.drop(last), *last]]


def next_table(*, data: jrp.Histories, model: str, q_max: float, **options: Any) -> pd.DataFrame:
    """The thesis's times from new, beside the forecast from the system's present age."""
    fit = jrp.fit(model, data, q_max=q_max)
    band = jrp.cumulative_time_band(fit, **options)
    ends = ["mean", "lower", "upper"]
    from_new = band[band["observed"].isna()].set_index("k")[ends]
    forecast = jrp.forecast(fit, plug_in=True, **options).next[ends].set_axis(from_new.index)
    return from_new.add_prefix("from_new_").join(forecast.add_prefix("forecast_"))


def draw_likelihoods(fits: jrp.Comparison, models: list[str], name: str, points: int) -> Figure:
    """For each model the curve in the shape, or the surface if it has a q too."""
    figure = Figure(figsize=(4.2 * len(models), 3.8), layout="constrained")
    panels = figure.subplots(1, len(models), squeeze=False)[0]
    for axes, model in zip(panels, models, strict=True):
        if "q" in fits[model].free:
            jrp.plots.surface(fits[model], "q", "shape", points=points, ax=axes)
        else:
            jrp.plots.profile(fits[model], "shape", points=points, ax=axes)
        axes.set_title(f"{name}, {model}", loc="left", pad=22)
    return figure


def cumulative_times(model: Any, paths: int, events: int, seed: int) -> np.ndarray:
    return jrp.simulate(model, systems=paths, events=events, seed=seed).time.reshape(paths, events)


def draw_paths(axes: Axes, paths: np.ndarray) -> None:
    ranks = np.arange(1, paths.shape[1] + 1)
    axes.plot(ranks, paths[:_PATHS_SHOWN].T, color="C0", linewidth=0.5, alpha=0.5, zorder=1)


def mean_as_printed(weibull: jrp.Weibull, age: np.ndarray) -> np.ndarray:
    """The thesis's equation 3.3 as it is written, whose terms cancel and overflow."""
    spent, power = (age / weibull.scale) ** weibull.shape, 1 / weibull.shape
    whole = weibull.scale * special.gamma(1 + power)
    with np.errstate(over="ignore", invalid="ignore"):
        return np.exp(spent) * (whole + whole * special.gammaincc(power, spent) - whole)


def conditional_means(model: jrp.VirtualAge, data: jrp.Histories) -> pd.DataFrame:
    """Each gap of one system, with its mean and deviation given the history before it."""
    age = np.append(model.initial_age, model.effective_ages(data)[:-1])
    mean, square = (model.baseline.residual_moment(age, order) for order in (1, 2))
    columns = {"age": age, "gap": data.gap, "mean": mean, "sd": np.sqrt(square - mean**2)}
    columns["mean_as_printed"] = mean_as_printed(model.baseline, age)
    return pd.DataFrame(columns, pd.RangeIndex(1, age.size + 1, name="k"))


def draw_means(means: pd.DataFrame, title: str, observed: str) -> Axes:
    axes = Figure(figsize=(7, 4), layout="constrained").subplots()
    axes.semilogy(means["gap"], ".", color="gray", markersize=4, label=observed)
    axes.semilogy(means["mean"], color="C0", label="conditional mean")
    axes.set_ylim(axes.get_ylim())
    naive = means["mean_as_printed"]
    axes.semilogy(naive.where(naive > 0), "--", color="C3", label="equation 3.3 as written")
    axes.set(title=title, xlabel="intervention", ylabel="gap")
    axes.legend()
    return axes


def case_study(experiment: harness.Experiment, name: str) -> None:
    settings, own = experiment.settings, experiment.settings["data"][name]
    data, q_max = jrp.datasets.load(name), settings["q_max"]
    random = {"draws": settings["draws"], "seed": experiment.seed}
    fits = jrp.compare(settings["models"], data, q_max=q_max)
    table = experiment.step(
        f"{name} fits", fit_table, data=data, models=settings["models"], q_max=q_max, **random
    )
    printed = pd.DataFrame(own["printed"], index=_PRINTED).T.add_prefix("printed_")
    experiment.table(f"table-{own['tables'][0]}-{name}-fits", table.join(printed))

    fit, ahead = fits[own["chosen"]], {"next": settings["next"], "level": settings["level"]}
    table = experiment.step(
        f"{name} next", next_table, data=data, model=own["chosen"], q_max=q_max, **ahead, **random
    )
    printed = pd.DataFrame(own["printed_next"]).add_prefix("printed_")
    printed.index += data.num_failures + 1
    experiment.table(f"table-{own['tables'][1]}-{name}-next", table.join(printed))

    axes = jrp.plots.cumulative_times(fit, **ahead, **random)
    draw_paths(
        axes,
        cumulative_times(fit, _PATHS_SHOWN, data.num_failures + ahead["next"], experiment.seed),
    )
    experiment.figure(f"figure-{own['figures'][1]}-{name}-paths", axes)
    if drawn := [model for model in settings["models"] if len(fits[model].free) in (2, 3)]:
        figure = draw_likelihoods(fits, drawn, name, settings["grid"])
        experiment.figure(f"figure-{own['figures'][0]}-{name}-likelihoods", figure)

    means = conditional_means(fit.model, data)
    experiment.table(f"{name}-conditional-means", means, show=False)
    title = f"{name}: gaps under {own['chosen']}"
    experiment.figure(f"{name}-conditional-means", draw_means(means, title, "observed"))


def _mixed(shape: float, q: float, theta: float) -> jrp.VirtualAge:
    return jrp.VirtualAge(jrp.Weibull(1.0, shape), jrp.MixedKijima(q, theta))


def meaning_of_q(experiment: harness.Experiment) -> None:
    """Figure 3: a larger q shortens the gaps if the shape is above 1, and lengthens them below."""
    settings, level = experiment.settings["paths"], experiment.settings["level"]
    figure = Figure(figsize=(9, 6.5), layout="constrained")
    panels = figure.subplots(
        len(settings["shapes"]), len(settings["qs"]), sharey="row", squeeze=False
    )
    pairs = itertools.product(settings["shapes"], settings["qs"])
    for axes, (shape, q) in zip(panels.ravel(), pairs, strict=True):
        model, draws = _mixed(shape, q, settings["theta"]), experiment.settings["draws"]
        paths = cumulative_times(model, draws, settings["events"], experiment.seed)
        lower, upper = np.quantile(paths, [(1 - level) / 2, (1 + level) / 2], axis=0)
        ranks = np.arange(1, settings["events"] + 1)
        draw_paths(axes, paths)
        axes.plot(ranks, paths.mean(axis=0), "k--", label="mean")
        axes.fill_between(ranks, lower, upper, color="0.9", zorder=0, label=f"{level:.0%} band")
        axes.set(title=f"shape {shape:g}, q {q:g}", xlabel="intervention", ylabel="cumulative time")
    panels[0, 0].legend()
    experiment.figure("figure-3-meaning-of-q", figure)


def means_of_an_ageing_system(experiment: harness.Experiment) -> None:
    """Figure 4, carried on past the point at which the thesis's formula gives out."""
    settings = experiment.settings["paths"]
    shape, q, events = (settings["moments"][key] for key in ("shape", "q", "events"))
    model = _mixed(shape, q, settings["theta"])
    means = conditional_means(model, jrp.simulate(model, events=events, seed=experiment.seed))
    experiment.table("figure-4-conditional-means", means, show=False)
    axes = draw_means(means, f"One system with shape {shape:g} and q {q:g}", "simulated")
    axes.set_xscale("log")
    experiment.figure("figure-4-conditional-means", axes)


def run(experiment: harness.Experiment) -> None:
    for name in experiment.settings["data"]:
        case_study(experiment, name)
    meaning_of_q(experiment)
    means_of_an_ageing_system(experiment)


if __name__ == "__main__":
    sys.exit(harness.main("ferreira", run))
