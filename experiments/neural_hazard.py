"""A network, trained together with q, recovers a bathtub hazard and the plan that goes with it."""

import sys
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import jaxrepair as jrp
from experiments import harness

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_SHARES = (_NODES + 1) / 2
# In `unit`s. Younger than this the hazard levels off, so that it is finite at age zero.
_YOUNGEST = 1e-4


class NeuralHazard(jrp.Baseline):
    """ln h is a network's output for the age and its logarithm, and H follows by quadrature."""

    net: eqx.nn.MLP = jrp.parameter(jrp.Constraint())
    unit: float = eqx.field(static=True)
    spread: float = eqx.field(static=True)

    def log_hazard(self, age: jax.Array) -> jax.Array:
        def one(age: jax.Array) -> jax.Array:
            return self.net(jnp.stack([age, jnp.log(age + _YOUNGEST) / 4]))

        return jnp.vectorize(one)(age / self.unit) - np.log(self.unit)

    def hazard_increment(self, age: jax.Array, span: jax.Array) -> jax.Array:
        # The nodes are crowded towards the start, where a new system's hazard falls steeply.
        ages = age[..., None] + span[..., None] * _SHARES**2
        return span * (self.hazard(ages) @ (_SHARES * _WEIGHTS))

    def cumulative_hazard(self, age: jax.Array) -> jax.Array:
        return self.hazard_increment(0.0, age)

    def penalty(self) -> jax.Array:
        weights = jax.tree.leaves(eqx.filter(self.net, eqx.is_array))
        return sum(jnp.sum(each**2) for each in weights) / (2 * self.spread**2)


def true_model(truth: dict[str, Any]) -> jrp.VirtualAge:
    bathtub = jrp.HazardSum(jrp.Weibull(**truth["early"]), jrp.Weibull(**truth["late"]))
    return jrp.VirtualAge(bathtub, jrp.KijimaI(truth["q"]))


def one_fit(
    *,
    baseline: str,
    truth: dict[str, Any],
    fleet: dict[str, Any],
    network: dict[str, Any],
    cost_ratio: float,
    ages: np.ndarray,
    seed: int,
) -> pd.DataFrame:
    """One row, whose `hazard` and `cost` hold the fitted curves at `ages`."""
    model, costs = true_model(truth), {"cost_pm": 1.0, "cost_failure": cost_ratio}
    data, unseen = (jrp.simulate(model, seed=2 * seed + side, **fleet) for side in (0, 1))
    family: str | jrp.Baseline = baseline
    if baseline == "network":
        size = network["width"], network["depth"]
        net = eqx.nn.MLP(2, "scalar", *size, jnp.tanh, key=jax.random.key(seed))
        family = NeuralHazard(net, network["unit"], network["spread"])
    fit = jrp.fit("kijima1", data, baseline=family)
    plan, best = (jrp.optimal_period(each, **costs) for each in (fit.model, model))
    hazard = fit.model.baseline.hazard(ages)
    true_cost = np.interp(plan.period or np.inf, *best.curve)
    row = {
        "failures": data.num_failures,
        "numbers": len(fit.free),
        "status": fit.status,
        "q": fit.params["q"],
        "hazard_error": np.mean(np.abs(np.log(hazard / model.baseline.hazard(ages)))),
        "unseen_loglik_lost": model.log_prob(unseen) - fit.model.log_prob(unseen),
        "period": plan.period or np.inf,
        "true_period": best.period,
        "extra_cost": true_cost / best.cost_rate - 1,
        "hazard": hazard,
        "cost": np.interp(ages, *plan.curve, left=np.nan),
    }
    return pd.DataFrame([row])


def draw(fits: pd.DataFrame, ages: np.ndarray, model: jrp.VirtualAge, plan: jrp.Plan) -> Figure:
    figure = Figure(figsize=(10, 4), layout="constrained")
    hazards, costs = figure.subplots(1, 2)
    for index, (name, rows) in enumerate(fits.groupby("baseline", sort=False)):
        style = {"color": f"C{index}", "linewidth": 1, "alpha": 0.7}
        hazards.plot(ages, np.stack(rows["hazard"]).T, **style)[0].set_label(name)
        costs.plot(ages, np.stack(rows["cost"]).T, **style)
    hazards.plot(ages, model.baseline.hazard(ages), "k--", label="truth")
    hazards.set(xlabel="virtual age", ylabel="hazard", yscale="log")
    hazards.legend()
    costs.plot(*plan.curve, "k--")
    costs.plot(plan.period, plan.cost_rate, "ko")
    costs.set(xlabel="period of PM", ylabel="cost rate, as each fit sees it")
    costs.set(xlim=(0, ages[-1]), ylim=(0.7 * plan.cost_rate, 2 * plan.cost_rate))
    return figure


def run(experiment: harness.Experiment) -> None:
    settings = experiment.settings
    ages = np.linspace(*settings["ages"], 100)
    shared = {key: settings[key] for key in ("truth", "fleet", "network", "cost_ratio")}
    fits = pd.concat(
        experiment.step(
            f"{baseline} on fleet {repeat}",
            one_fit,
            baseline=baseline,
            ages=ages,
            seed=experiment.seed * settings["repeats"] + repeat,
            **shared,
        ).assign(baseline=baseline, fleet=repeat)
        for baseline in settings["baselines"]
        for repeat in range(settings["repeats"])
    )
    table = fits.drop(columns=["hazard", "cost"]).set_index(["baseline", "fleet"])
    experiment.table("fits", table)
    experiment.table("means", table.groupby("baseline", sort=False).mean(numeric_only=True))
    model = true_model(settings["truth"])
    plan = jrp.optimal_period(model, cost_pm=1.0, cost_failure=settings["cost_ratio"])
    experiment.figure("recovery", draw(fits, ages, model, plan))


if __name__ == "__main__":
    sys.exit(harness.main("neural_hazard", run))
