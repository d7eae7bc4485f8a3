"""Dijoux and Liu (2018): how well WARA stands in for a series system, and the Boeing planes."""

import functools
import sys
from concurrent.futures import Executor
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import jaxrepair as jrp
from experiments import harness

_MOMENTS = ("mean", "moment_2", "moment_3", "moment_4")
_TABLE_4 = ["mean", "moment_2", "correlation"]
_CONDITIONS = {"short": "Figure 4: after a short interval", "long": "Figure 5: after a long one"}
_TIMES = 61


def _lives(parts: int, shape: float) -> list[jrp.Weibull]:
    return [jrp.Weibull(1.0, shape)] * parts


def _cell_seed(seed: int, parts: int, shape: float) -> int:
    """Cells are independent, and none depends on which others the grid has."""
    return int(np.random.SeedSequence([seed, parts, round(1e6 * shape)]).generate_state(1)[0])


def _wara_parameters(model: Any) -> dict[str, float]:
    """In the paper's form, where the cumulative hazard is rate·t^shape."""
    scale, shape, q = (float(model.params[name]) for name in ("scale", "shape", "q"))
    return {"rate": scale**-shape, "shape": shape, "rho": 1 - q}


def cell(shape: float, *, parts: int, events: int, seed: int) -> dict[str, Any]:
    found = jrp.superposition.approximate(
        _lives(parts, shape), events=events, seed=_cell_seed(seed, parts, shape)
    )
    row: dict[str, Any] = {"parts": parts, "part_shape": shape} | _wara_parameters(found.model)
    row |= {f"{name}_error": found.errors["wara"][name] for name in _MOMENTS}
    for name in ("cv", "correlation"):
        row |= {name: found.values["wara"][name], f"exact_{name}": found.values["target"][name]}
    for condition in _CONDITIONS:
        for process, errors in found.errors.items():
            row[f"{process}_gap_after_{condition}"] = errors[f"survival_after_{condition}"]
    return row | {"status": found.fit.status, "warnings": " ".join(found.warnings)}


def cells(*, shapes: list[float], executor: Executor | None, **settings: Any) -> pd.DataFrame:
    spread = map if executor is None else executor.map
    return pd.DataFrame(spread(functools.partial(cell, **settings), shapes))


def claims(grid: pd.DataFrame, printed_mean_error: float) -> pd.DataFrame:
    """The statements of sections 4 and 5, and the cells (parts/shape) in which each fails."""
    errors = grid[[f"{name}_error" for name in _MOMENTS]]
    sizes = errors.abs()
    # The least shape has nothing to be compared with, so it is left out of that claim.
    growth = sizes.iloc[:, 1:].groupby("parts").diff().dropna()
    holds = {
        f"the mean errs by at most {printed_mean_error:g}": sizes["mean_error"]
        <= printed_mean_error,
        "moments 2 to 4 are too small": (errors.iloc[:, 1:] < 0).all(axis=1),
        "the error grows with the order": (sizes.diff(axis=1).iloc[:, 1:] >= 0).all(axis=1),
        "the error grows with the shape": (growth > 0).all(axis=1),
        "both cv are below 1": (grid[["cv", "exact_cv"]] < 1).all(axis=1),
        "both correlations are negative": (grid.filter(like="correlation") < 0).all(axis=1),
    }
    for condition in _CONDITIONS:
        wara, renewal = (grid[f"{name}_gap_after_{condition}"] for name in ("wara", "renewal"))
        holds[f"WARA beats renewal after a {condition} interval"] = wara < renewal
    rows = [
        (claim, len(met), met.sum(), " ".join(f"{n}/{b:g}" for n, b in met.index[~met]))
        for claim, met in holds.items()
    ]
    return pd.DataFrame(rows, columns=["claim", "cells", "holds_in", "fails_in"])


def draw_grid(grid: pd.DataFrame) -> Figure:
    """Figure 3 for every number of parts, and the correlations that the paper only describes."""
    figure = Figure(figsize=(12, 7), layout="constrained")
    *of_moments, of_cv, of_correlation = figure.subplots(2, 3, sharex=True).ravel()
    for index, (parts, rows) in enumerate(grid.reset_index().groupby("parts")):
        line = {"color": f"C{index}", "marker": "o", "markersize": 3}
        for axes, name in zip(of_moments, _MOMENTS, strict=True):
            axes.plot(rows["part_shape"], 100 * rows[f"{name}_error"], label=parts, **line)
            axes.set(title=name.replace("_", " "), ylabel="WARA's error (%)")
        for axes, name in ((of_cv, "cv"), (of_correlation, "correlation")):
            axes.plot(rows["part_shape"], rows[name], **line)
            axes.plot(rows["part_shape"], rows[f"exact_{name}"], "--", color=line["color"])
            axes.set_title(f"{name}: WARA solid, exact dashed")
    of_moments[1].legend(title="parts", ncols=2)
    figure.supxlabel("shape of a part's life")
    return figure


def curves(*, parts: int, shape: float, wara: dict, events: int, seed: int) -> pd.DataFrame:
    """The density and conditional survivals: exact, in the cell's own sample, and under WARA."""
    series, lives = jrp.superposition, _lives(parts, shape)
    baseline = jrp.Weibull(wara["rate"] ** (-1 / wara["shape"]), wara["shape"])
    model = jrp.VirtualAge(baseline, jrp.KijimaII(1 - wara["rho"]))
    gaps = series.simulate(lives, events=events, seed=_cell_seed(seed, parts, shape)).gap
    short, long, last = series.interval_quantile(lives, np.array([0.25, 0.75, 0.995]))
    time = np.linspace(0.0, last, _TIMES)
    columns = {
        "exact_density": series.interval_density(lives, time),
        "wara_density": jrp.wara.interval_density(model, time),
        "renewal": series.interval_survival(lives, time),
    }
    for condition, limit, chosen in (
        ("short", {"shorter_than": short}, gaps[:-1] <= short),
        ("long", {"longer_than": long}, gaps[:-1] > long),
    ):
        following = np.sort(gaps[1:][chosen])
        columns |= {
            f"exact_after_{condition}": series.conditional_survival(lives, time, **limit),
            f"sample_after_{condition}": 1 - np.searchsorted(following, time) / following.size,
            f"wara_after_{condition}": jrp.wara.conditional_survival(model, time, **limit),
        }
    return pd.DataFrame(columns, pd.Index(time, name="time"))


def draw_curves(found: pd.DataFrame, title: str) -> Figure:
    figure = Figure(figsize=(12, 3.9), layout="constrained")
    of_density, *of_survivals = figure.subplots(1, 3)
    of_density.plot(found["exact_density"], "k", label="series system")
    of_density.plot(found["wara_density"], "C0", label="WARA")
    of_density.set(title="Figure 2: any interval", xlabel="time", ylabel="density")
    for axes, (condition, heading) in zip(of_survivals, _CONDITIONS.items(), strict=True):
        axes.plot(found[f"exact_after_{condition}"], "k", label="series system")
        axes.plot(found[f"sample_after_{condition}"].iloc[::3], "k.", label="its simulation")
        axes.plot(found[f"wara_after_{condition}"], "C0", label="WARA")
        axes.plot(found["renewal"], "C3--", label="renewal")
        axes.set(title=heading, xlabel="time", ylabel="survival")
    of_survivals[-1].legend()
    figure.suptitle(title)
    return figure


def series_systems(experiment: harness.Experiment) -> None:
    settings = experiment.settings
    shapes = sorted(map(float, settings["shapes"]))
    drawn = [(each["parts"], float(each["shape"])) for each in settings["conditional"]]
    for parts, shape in drawn:
        if parts not in settings["parts"] or shape not in shapes:
            raise harness.ExperimentError(
                f"conditional asks for {parts} parts of shape {shape:g}, which is not in the "
                "grid. Add them to parts and shapes."
            )
    random = {"events": settings["events"], "seed": experiment.seed}
    grid = pd.concat(
        experiment.step(
            f"{n} parts", cells, parts=n, shapes=shapes, executor=experiment.executor, **random
        )
        for n in settings["parts"]
    ).set_index(["parts", "part_shape"])
    experiment.table("section-4-grid", grid.drop(columns=grid.filter(like="_gap_")))
    experiment.table("section-5-largest-gaps", grid.filter(like="_gap_"))
    experiment.table("claims", claims(grid, settings["printed_mean_error"]))
    experiment.figure("figure-3-errors", draw_grid(grid))

    for parts, shape in drawn:
        wara = grid.loc[(parts, shape), ["rate", "shape", "rho"]].to_dict()
        title = f"{parts} parts of shape {shape:g}"
        found = experiment.step(title, curves, parts=parts, shape=shape, wara=wara, **random)
        experiment.table(f"section-5 {title}", found, show=False)
        experiment.figure(f"figures-2-4-5 {title}", draw_curves(found, title))


def _beside(found: dict[str, Any], printed: dict[str, float]) -> pd.DataFrame:
    return pd.DataFrame({"value": found, "printed": printed}).rename_axis("quantity")


def boeing(experiment: harness.Experiment) -> None:
    settings, series = experiment.settings["boeing"], jrp.superposition
    planes, printed = jrp.datasets.load("boeing_three"), settings["printed"]
    weibulls = series.anderson_darling(planes, draws=settings["draws"], seed=experiment.seed)
    columns = {f"printed_{name}": printed[name] for name in ("scale", "shape", "p_value")}
    experiment.table("table-2-weibulls", weibulls.to_frame().assign(**columns))

    found = series.approximate_observed(planes, ends=settings["ends"])
    for warning in found.warnings:
        experiment.say(warning)
    experiment.table("table-3-wara", _beside(_wara_parameters(found.model), printed["fit"]))
    table = pd.DataFrame(found.values).T[_TABLE_4].rename_axis("process")
    table[[f"printed_{name}" for name in _TABLE_4]] = [printed[name] for name in table.index]
    experiment.table("table-4-moments", table)

    pooled = found.fit.data
    check, ages = series.increasing_failure_rate(pooled), found.model.effective_ages(pooled)
    text = {"main_crossing": check.main_crossing, "crossings": check.crossings.size}
    text |= {"age_5": ages[4], "age_6": ages[5], "rising_rate_p_value": check.p_value}
    experiment.table("section-6-text", _beside(text, printed["text"]))

    axes = Figure(figsize=(6.5, 4), layout="constrained").subplots()
    axes.step([0, *check.time], [1, *check.survival], "k", where="post", label="pooled planes")
    time = np.linspace(0, check.time[-1], 200)
    axes.plot(time, np.exp(-time / found.values["target"]["mean"]), "C3--", label="exponential")
    axes.set(xlabel="time between failures (hours)", ylabel="survival")
    axes.legend()
    experiment.figure("figure-6-survival", axes)
    experiment.figure("figure-7-virtual-age", jrp.plots.virtual_age(found.fit))
    experiment.figure("figure-8-intensity", jrp.plots.intensity(found.fit))


def run(experiment: harness.Experiment) -> None:
    series_systems(experiment)
    boeing(experiment)


if __name__ == "__main__":
    sys.exit(harness.main("dijoux", run))
