"""The best period for the power transformers: nonparametric, by likelihood and Bayesian."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import jaxrepair as jrp
from experiments import harness

_COLUMNS = ["period", "lower", "upper"]


def split_at_pm(data: jrp.Histories) -> jrp.Histories:
    """A system for each stretch between PMs. These are what the thesis counts and resamples."""
    rows = data.to_frame()
    is_pm = (rows["event"] == "pm").to_numpy()
    begins = data.first | np.roll(is_pm, 1)
    history = np.cumsum(begins)
    age = data.time - data.previous_time[begins][history - 1]
    split = pd.DataFrame({"system": history, "time": age, "event": rows["event"].astype(str)})
    # A record that ends at a PM has no stretch after it.
    split = split[split.groupby("system")["time"].transform("max") > 0]
    numbers = split.groupby("system").ngroup() + 1
    return jrp.read(split.assign(system=numbers).replace({"event": {"pm": "end"}}))


def period_table(plans: dict[str, jrp.Plan], printed: dict[str, list[float]]) -> pd.DataFrame:
    rows = {name: [plan.period, plan.lower, plan.upper] for name, plan in plans.items()}
    found, theirs = (
        pd.DataFrame.from_dict(each, orient="index", columns=_COLUMNS, dtype=float)
        for each in (rows, printed)
    )
    found["regret_limit"] = [plan.regret for plan in plans.values()]
    return found.join(theirs.add_prefix("printed_")).rename_axis("method")


def draw_monotone(data: jrp.Histories, plan: jrp.Plan) -> Figure:
    """The four steps from the pooled failures to the period."""
    found, raw = jrp.monotone_intensity(data), jrp.mcf(data, since="pm")
    figure = Figure(figsize=(10, 7), layout="constrained")
    on_test, cumulative, intensity, gain = figure.subplots(2, 2).ravel()
    jrp.plots.total_time_on_test(data, ax=on_test)
    ages = np.concatenate([[0.0], found.time, [found.end]])
    cumulative.step([0, *raw.time], [0, *raw.mcf], "--", where="post", color="gray", label="MCF")
    cumulative.plot(ages, found.cumulative(ages), label="convex estimate")
    cumulative.set(xlabel="hours since PM", ylabel="failures per history")
    cumulative.legend()
    intensity.step(ages, found(ages), where="post")
    intensity.set(xlabel="hours since PM", ylabel="monotone intensity")
    gain.step(ages, ages * found(ages) - found.cumulative(ages), where="post")
    gain.axhline(plan.cost_pm / plan.cost_failure, linestyle="--", color="gray", label="cost ratio")
    if plan.period is not None:
        gain.axvline(plan.period, color="C3", linewidth=1, label=f"period {plan.period:.0f}")
    gain.set(xlabel="hours since PM", ylabel="t·λ(t) − Λ(t)")
    gain.legend()
    return figure


def draw_posterior(plan: jrp.Plan) -> Figure:
    figure = Figure(figsize=(13, 4), layout="constrained")
    of_period, of_cost, of_regret = figure.subplots(1, 3)
    jrp.plots.posterior(plan, ax=of_period)
    if plan.density is not None:
        of_period.plot(*plan.density, "k", linewidth=1, scalex=False)
    jrp.plots.cost_curve(plan, ax=of_cost)
    if plan.regret and plan.regret_draws is not None:
        of_regret.hist(plan.regret_draws, bins=60, range=(0, 2 * plan.regret), alpha=0.5)
        of_regret.axvline(plan.regret, linestyle="--", color="k", label=f"{plan.level:.0%} limit")
        of_regret.set(xlabel="Regret, as a cost per hour", ylabel="Draws")
        of_regret.legend()
    return figure


def run(experiment: harness.Experiment) -> None:
    data = experiment.data(
        "power_transformers",
        publication="Gilardoni and Colosimo (2007)",
        columns="system, time (hours) and event (failure, pm or end)",
    )
    if data is None:
        return
    settings, seed = experiment.settings["transformers"], experiment.seed
    options = {"cost_pm": 1, "cost_failure": settings["cost_ratio"]}
    options["level"] = experiment.settings["level"]
    fit, histories = jrp.fit("nhpp", data), split_at_pm(data)
    likelihood = {"mle": jrp.optimal_period(fit, **options)}

    resampled = {"method": "nonparametric", "draws": settings["bootstrap_draws"], "seed": seed}
    monotone = {
        f"bootstrap-of-{name}": jrp.optimal_period(source, interval=kind, **resampled, **options)
        for name, source, kind in (
            ("histories", histories, "systems"),
            ("units", data, "systems"),
            ("mapped-times", data, "mapped"),
        )
    }
    table = period_table(likelihood | monotone, settings["printed"])
    experiment.table("nonparametric-table-1-periods", table)
    axes = jrp.plots.timeline(histories, most=histories.num_systems)
    experiment.figure("nonparametric-figure-1-histories", axes)
    figure = draw_monotone(data, monotone["bootstrap-of-mapped-times"])
    experiment.figure("nonparametric-figure-3-steps", figure)

    def bayes(prior: str) -> jrp.Plan:
        draws = settings["posterior_draws"]
        drawn = jrp.sample_posterior("nhpp", data, prior=prior, chains=1, draws=draws, seed=seed)
        return jrp.optimal_period(drawn, draws=draws, **options)

    plans = likelihood | {prior: bayes(prior) for prior in experiment.settings["priors"]}
    experiment.table("bayes-table-2-periods", period_table(plans, settings["printed"]))
    experiment.figure("bayes-figure-1-mcf", jrp.plots.mcf(fit, since="pm"))
    experiment.figure("bayes-figure-2-posterior", draw_posterior(bayes(settings["plotted_prior"])))
