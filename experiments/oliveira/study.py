"""The Monte Carlo study of the period's estimators: maximum likelihood, and one for each prior."""

import functools
import itertools
from concurrent.futures import Executor
from typing import Any

import numpy as np
import pandas as pd

import jaxrepair as jrp
from experiments import harness

_REPLICAS_PER_STEP = 250
_MEASURES = ["mean", "coverage", "length"]


def _power_law(scale: float, shape: float) -> jrp.VirtualAge:
    return jrp.VirtualAge(jrp.Weibull(scale, shape), jrp.Minimal())


def replica(
    number: int,
    *,
    truth: dict[str, float],
    design: dict[str, Any],
    priors: list[str],
    draws: int,
    options: dict[str, Any],
    seed: list[int],
) -> list[tuple]:
    of_data, of_draws = np.random.SeedSequence([*seed, number]).generate_state(2).tolist()
    data = jrp.simulate(_power_law(**truth), seed=of_data, **design)
    sources = {"mle": jrp.fit("nhpp", data)} | {
        prior: jrp.sample_posterior("nhpp", data, prior=prior, chains=1, draws=draws, seed=of_draws)
        for prior in priors
    }
    plans = {name: jrp.optimal_period(source, **options) for name, source in sources.items()}
    return [(number, name, plan.period, plan.lower, plan.upper) for name, plan in plans.items()]


def replicas(*, first: int, count: int, executor: Executor | None, **settings: Any) -> pd.DataFrame:
    spread = map if executor is None else executor.map
    found = spread(functools.partial(replica, **settings), range(first, first + count))
    numbers = dict.fromkeys(["period", "lower", "upper"], float)
    rows = itertools.chain.from_iterable(found)
    return pd.DataFrame(rows, columns=["replica", "estimator", *numbers]).astype(numbers)


def score(found: pd.DataFrame, true_period: float) -> pd.DataFrame:
    """By estimator, with Monte Carlo errors. A replica with no period counts as not covered."""
    measures = pd.DataFrame(
        {
            "mean": found["period"],
            "coverage": (found["lower"] <= true_period) & (true_period <= found["upper"]),
            "length": found["upper"] - found["lower"],
        },
        dtype=float,
    ).groupby(found["estimator"], sort=False)
    table = measures.mean().join(measures.sem().add_suffix("_mcse"))
    return table.assign(without_period=measures.size() - measures["mean"].count())


def run(experiment: harness.Experiment) -> None:
    settings, tables = experiment.settings["study"], {}
    truth, total = {key: settings[key] for key in ("scale", "shape")}, settings["replicas"]
    costs = {"cost_pm": 1, "cost_failure": settings["cost_ratio"]}
    true_period = jrp.optimal_period(_power_law(**truth), **costs).period
    if true_period is None:
        raise harness.ExperimentError("The study's true model has no best period. Raise its shape.")
    for position, (name, situation) in enumerate(settings["situations"].items()):
        steps = (
            experiment.step(
                f"situation {name} from replica {done + 1}",
                replicas,
                first=done + 1,
                count=min(_REPLICAS_PER_STEP, total - done),
                truth=truth,
                design={key: situation[key] for key in ("systems", "until")},
                priors=experiment.settings["priors"],
                draws=settings["posterior_draws"],
                options=costs | {"level": experiment.settings["level"]},
                seed=[experiment.seed, position],
                executor=experiment.executor,
            )
            for done in range(0, total, _REPLICAS_PER_STEP)
        )
        found = pd.concat(steps, ignore_index=True)
        experiment.table(f"study-replicas-{name}", found, show=False)
        printed = pd.DataFrame(situation.get("printed", {}), index=_MEASURES).T
        tables[name] = score(found, true_period).join(printed.add_prefix("printed_"))
    experiment.table("bayes-table-1-study", pd.concat(tables, names=["situation", "estimator"]))
