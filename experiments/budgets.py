"""How often the bands of a budget and of availability hold what then happens."""

import dataclasses
import sys

import numpy as np
import pandas as pd

import jaxrepair as jrp
from experiments import harness


def outcomes(
    *,
    truth: dict[str, float],
    systems: int,
    record: float,
    sigma: float,
    replicas: int,
    draws: int,
    seed: int,
) -> pd.DataFrame:
    """For each replica and band, -1 if the outcome fell below it and 1 if above."""
    model = jrp.VirtualAge(jrp.Weibull(truth["scale"], truth["shape"]), jrp.KijimaII(truth["q"]))
    policy, horizon = jrp.policies.Periodic(truth["period"]), truth["horizon"]
    whole = jrp.simulate(
        model, systems=systems * replicas, until=record + horizon, policy=policy, seed=seed
    )
    stream, orders = np.random.default_rng(seed), whole.to_frame()[["system", "time", "event"]]
    orders["cost"] = stream.lognormal(np.where(whole.failed, 7.0, 6.0), sigma)
    orders["downtime"] = stream.gamma(2.0, np.where(whole.failed, 5.0, 1.0))
    orders, rows = orders[orders["event"] != "end"], []
    for replica, own in orders.groupby((orders["system"] - 1) // systems):
        past, ahead = own[own["time"] < record], own[own["time"] >= record]
        data = jrp.read(past[["system", "time", "event"]], end=record)
        booked = {name: np.full(data.num_rows, np.nan) for name in ("cost", "downtime")}
        for name, column in booked.items():
            column[data.action >= 0] = past[name]
        fit = jrp.fit("kijima2", dataclasses.replace(data, **booked))
        if not fit.has_maximum:
            continue
        asked = {"horizon": horizon, "draws": draws, "seed": replica}
        budget, shares = jrp.budget(fit, **asked), jrp.availability(fit, **asked)
        means = past.groupby("event", observed=True)["cost"].mean()
        naive = jrp.budget(fit, cost_pm=means["pm"], cost_failure=means["failure"], **asked)
        ends = ahead["time"] - record + ahead.groupby("system")["downtime"].cumsum()
        down = ends.clip(upper=horizon) - (ends - ahead["downtime"]).clip(upper=horizon)
        bands = {
            "budget": (ahead["cost"].sum(), budget.lower, budget.upper),
            "budget at mean costs": (ahead["cost"].sum(), naive.lower, naive.upper),
            "availability": (1 - down.sum() / (systems * horizon), shares.lower, shares.upper),
        }
        rows.append({name: int(x > high) - int(x < low) for name, (x, low, high) in bands.items()})
    return pd.DataFrame(rows)


def run(experiment: harness.Experiment) -> None:
    settings, rows = experiment.settings, []
    truth = {name: settings[name] for name in ("scale", "shape", "q", "period", "horizon")}
    for index, case in enumerate(settings["cases"]):
        name = f"{case['systems']} systems, sigma {case['sigma']}"
        sizes = {key: settings[key] for key in ("replicas", "draws")}
        seed = experiment.seed * 1000 + index
        found = experiment.step(name, outcomes, truth=truth, seed=seed, **sizes, **case)
        for band, sides in found.items():
            shares = {
                key: np.mean(sides == at) for at, key in enumerate(("below", "held", "above"), -1)
            }
            rows.append({"case": name, "band": band, **shares})
    experiment.table("coverage", pd.DataFrame(rows).set_index(["case", "band"]))


if __name__ == "__main__":
    sys.exit(harness.main("budgets", run))
