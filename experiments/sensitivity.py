"""What the best PM period and the best policy depend on, by derivatives checked against refits.

In a simulated fleet each repair leaves a share q of the age gained since the last. An elasticity
moves q and holds the other parameters. An analyst who assumed another q would estimate those again,
so the derivative that matters to them runs through the fit as well as the plan.

The second study asks what a policy that follows the virtual age saves over that period, and takes
its cost back through the fit to every recorded time.
"""

import functools
import itertools
import math
import sys
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import jaxrepair as jrp
from experiments import harness

_MODEL = "kijima1"


def simulated_fleet(settings: dict[str, Any], seed: int) -> jrp.Histories:
    baseline = jrp.Weibull(settings["scale"], settings["shape"])
    return jrp.simulate(
        jrp.VirtualAge(baseline, jrp.KijimaI(settings["q"])),
        systems=settings["systems"],
        until=settings["until"],
        policy=jrp.policies.Periodic(settings["period"]),
        seed=seed,
    )


def best_period(model: Any, cost_ratio: Any) -> Any:
    """Infinite if none pays. It is traceable, as `optimal_period` is."""
    period = jrp.optimal_period(model, cost_pm=1.0, cost_failure=cost_ratio).period
    return math.inf if period is None else period


def by_differences(function: Callable[[float], float], at: float, step: float) -> float:
    """The elasticity of `function`, with no automatic derivative."""
    above, below = (math.log(function(at * math.exp(side * step))) for side in (1, -1))
    return (above - below) / (2 * step)


def one_at_a_time(experiment: harness.Experiment, fit: jrp.Fit, costs: dict[str, Any]) -> None:
    found = jrp.elasticities(fit, **costs)

    def period_with(name: str, value: float) -> float:
        inputs = found.inputs | {name: value}
        ratio = inputs.pop("cost_failure") / inputs.pop("cost_pm")
        return best_period(fit.model.with_params(inputs), ratio)

    checks = {
        name: by_differences(functools.partial(period_with, name), at, experiment.settings["step"])
        for name, at in found.inputs.items()
    }
    table = found.to_frame().assign(period_by_differences=checks, value=found.inputs)
    experiment.table("elasticities", table)
    experiment.figure("elasticities", jrp.plots.sensitivities(found))


def without_each(*, data: jrp.Histories, ratio: float) -> pd.DataFrame:
    everyone = np.arange(data.num_systems)
    refits = (jrp.fit(_MODEL, data.select(np.delete(everyone, each))) for each in everyone)
    return pd.DataFrame({"period": [best_period(refit.model, ratio) for refit in refits]})


def each_system(experiment: harness.Experiment, fit: jrp.Fit, costs: dict[str, Any]) -> None:
    found = jrp.influence(fit, **costs)
    refits = experiment.step(
        "refits without each system", without_each, data=fit.data, ratio=costs["cost_failure"]
    )
    table = found.systems.assign(change_by_refit=refits["period"] - found.value)
    experiment.table("influence", table, show=False)
    errors = table["change"] - table["change_by_refit"]
    check = {
        "period": found.value,
        "largest_change": table["change_by_refit"].abs().max(),
        "largest_error": errors.abs().max(),
        "correlation": table["change"].corr(table["change_by_refit"]),
    }
    experiment.table("influence-check", pd.DataFrame([check]))

    figure = Figure(figsize=(10, 4.2), layout="constrained")
    largest, against = figure.subplots(1, 2)
    jrp.plots.influence(found, ax=largest)
    against.axline((0, 0), slope=1, color="0.7", linewidth=1)
    against.plot(table["change_by_refit"], table["change"], "o", markersize=4)
    against.set(xlabel="Change by a refit without the system", ylabel="Change by derivatives")
    experiment.figure("influence", figure)


def through_the_fit(*, data: jrp.Histories, qs: list[float], ratios: list[float]) -> pd.DataFrame:
    """The period and its elasticities on the whole grid, from one compiled program."""

    def log_period(log_q: jax.Array, log_ratio: jax.Array) -> jax.Array:
        refit = jrp.maximize(_MODEL, data, fixed={"q": jnp.exp(log_q)})
        return jnp.log(best_period(refit.model, jnp.exp(log_ratio)))

    # The fit does not depend on the costs, so the inner vmap does not repeat it.
    over_ratios = jax.vmap(jax.value_and_grad(log_period, argnums=(0, 1)), in_axes=(None, 0))
    with harness.enable_x64(True):
        over_grid = jax.jit(jax.vmap(over_ratios, in_axes=(0, None)))
        value, (to_q, to_ratio) = jax.device_get(over_grid(np.log(qs), np.log(ratios)))
    columns = {"period": np.exp(value), "to_q": to_q, "to_cost_ratio": to_ratio}
    index = pd.MultiIndex.from_product([qs, ratios], names=["q", "cost_ratio"])
    return pd.DataFrame({name: each.ravel() for name, each in columns.items()}, index)


def by_refits(
    *, data: jrp.Histories, qs: list[float], ratios: list[float], step: float
) -> pd.DataFrame:
    """The same grid from ordinary fits; and what comes of moving q alone from the best fit."""
    best, rows = jrp.fit(_MODEL, data), []

    def refitted(ratio: float, q: float) -> float:
        return best_period(jrp.fit(_MODEL, data, fixed={"q": q}).model, ratio)

    for q, ratio in itertools.product(qs, ratios):
        refit, held = jrp.fit(_MODEL, data, fixed={"q": q}), best.model.with_params({"q": q})
        costs: dict[str, Any] = {"cost_pm": 1.0, "cost_failure": ratio}
        period = best_period(refit.model, ratio)
        row = refit.params | {"cost_ratio": ratio, "loglik_lost": best.loglik - refit.loglik}
        row["period_by_refit"], row["period_others_held"] = period, best_period(held, ratio)
        row["to_q_by_refits"] = by_differences(functools.partial(refitted, ratio), q, step)
        row["to_q_others_held"] = row["extra_cost"] = math.nan
        if row["period_others_held"] < math.inf:
            row["to_q_others_held"] = jrp.elasticities(held, **costs).elasticity["period"]["q"]
        if period < math.inf:
            # What this period costs beyond the best one, if the best fit is the truth.
            plan = jrp.optimal_period(best.model, current=period, **costs)
            if plan.cost_rate and plan.current_rate:
                row["extra_cost"] = plan.current_rate / plan.cost_rate - 1
        rows.append(row)
    return pd.DataFrame(rows).set_index(["q", "cost_ratio"])


def draw_grid(grid: pd.DataFrame, plausible: tuple[float, float], level: float) -> Figure:
    """A column for each cost ratio: the period above, and its elasticity to q below."""
    columns = grid.reset_index("cost_ratio").groupby("cost_ratio")
    figure = Figure(figsize=(2 + 3.6 * len(columns), 6.5), layout="constrained")
    panels = figure.subplots(2, len(columns), sharex=True, squeeze=False)
    for pair, (ratio, rows) in zip(panels.T, columns, strict=True):
        checks = ("period_by_refit", "to_q_by_refits")
        for axes, name, check in zip(pair, ("period", "to_q"), checks, strict=True):
            axes.axvspan(*plausible, color="0.92", label=f"{level:.0%} interval of q")
            axes.plot(rows[name], "C0", label="others estimated again")
            axes.plot(rows[check], "C0o", markersize=4, label="the same, by refits")
            axes.plot(rows[f"{name}_others_held"], "C3--", label="others held")
        pair[0].set_title(f"a failure costs {ratio:g} PMs")
        pair[1].axhline(0, color="0.5", linewidth=0.8)
        pair[1].set_xlabel("assumed q")
    panels[0, 0].set_ylabel("best period (hours)")
    panels[1, 0].set_ylabel("its elasticity to q")
    panels[0, 0].legend()
    return figure


def assumed_q(experiment: harness.Experiment, fit: jrp.Fit) -> None:
    settings = experiment.settings
    grid = {"data": fit.data, "qs": sorted(settings["qs"]), "ratios": settings["cost_ratios"]}
    table = experiment.step("derivatives through the fit", through_the_fit, **grid).join(
        experiment.step("refits at each q", by_refits, step=settings["step"], **grid)
    )
    experiment.table("assumed-q", table)
    plausible = fit.confint(level=settings["level"])["q"]
    experiment.figure("assumed-q", draw_grid(table, plausible, settings["level"]))


def policy_rate(model: Any, cost_ratio: float) -> Any:
    return jrp.optimal_policy(model, cost_pm=1.0, cost_failure=cost_ratio).cost_rate


def policies(*, data: jrp.Histories, ratios: list[float], step: float) -> pd.DataFrame:
    """By cost ratio the saving, and the elasticities of the policy's cost with their check."""
    model, rows = jrp.fit(_MODEL, data).model, []

    def rate_with(ratio: float, name: str, value: float) -> float:
        return policy_rate(model.with_params({name: value}), ratio)

    for ratio in ratios:
        costs: dict[str, Any] = {"cost_pm": 1.0, "cost_failure": ratio}
        best = jrp.optimal_policy(model, **costs)
        found = jrp.elasticities(model, jrp.optimal_policy, **costs).elasticity["cost_rate"]
        errors = [
            found[name] - by_differences(functools.partial(rate_with, ratio, name), at, step)
            for name, at in model.params.items()
        ]
        row = {"cost_ratio": ratio, "period": best.period, "wait": best.wait(0.0)}
        row |= {"saving": best.saving, **{f"to_{x}": found[x] for x in ("shape", "q")}}
        row["period_to_q"] = jrp.elasticities(model, **costs).elasticity["cost_rate"]["q"]
        rows.append(row | {"largest_error": np.abs(errors).max()})
    return pd.DataFrame(rows).set_index("cost_ratio")


def misdated(*, data: jrp.Histories, ratio: float, shift: float, checks: int) -> pd.DataFrame:
    """The change in the policy's cost, in %, were each record `shift` later."""

    def log_rate(times: jax.Array) -> jax.Array:
        return jnp.log(policy_rate(jrp.maximize(_MODEL, data.with_times(times)).model, ratio))

    def refitted(row: int, move: float) -> float:
        times = data.time + move * (np.arange(data.num_rows) == row)
        return math.log(policy_rate(jrp.fit(_MODEL, data.with_times(times)).model, ratio))

    with harness.enable_x64(True):
        changes = 100 * shift * np.asarray(jax.grad(log_rate)(data.time))
    table = data.to_frame()[["system", "time", "event"]].assign(change=changes)
    table = table.iloc[np.argsort(-np.abs(changes))]
    small = shift / 100
    by_refit = {
        x: 50 * shift * (refitted(x, small) - refitted(x, -small)) / small
        for x in table.index[:checks]
    }
    return table.assign(change_by_refits=pd.Series(by_refit))


def moving_dates(experiment: harness.Experiment, data: jrp.Histories) -> None:
    settings = experiment.settings
    asked = {"data": data, "ratios": settings["cost_ratios"], "step": settings["step"]}
    experiment.table("policies", experiment.step("policies", policies, **asked))
    asked = {"data": data, "ratio": settings["cost_ratio"], **settings["misdating"]}
    table = experiment.step("derivatives in the recorded times", misdated, **asked)
    experiment.table("misdated", table, show=False)
    experiment.table("misdated-most", table.dropna())


def run(experiment: harness.Experiment) -> None:
    fit = jrp.fit(_MODEL, simulated_fleet(experiment.settings["fleet"], experiment.seed))
    experiment.table("fit", fit.to_frame(level=experiment.settings["level"]))
    costs = {"cost_pm": 1.0, "cost_failure": experiment.settings["cost_ratio"]}
    one_at_a_time(experiment, fit, costs)
    each_system(experiment, fit, costs)
    assumed_q(experiment, fit)
    moving_dates(experiment, fit.data)


if __name__ == "__main__":
    sys.exit(harness.main("sensitivity", run))
