"""The advice of `analyze` on logs from a known truth: its regret, intervals and verdicts.

Only the average and its plan are computed. The other steps of `analyze` do not bear on the advice,
and would take ten times as long.
"""

import math
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd

import jaxrepair as jrp
from experiments import harness

# From this probability of a frailty, a report says that the systems differ.
_SETTLED = 0.95


class TrueCosts:
    """Long-run cost rates by plain simulation, written apart from the package."""

    def __init__(
        self,
        truth: dict[str, float],
        scale: float,
        costs: tuple[float, float],
        size: tuple[int, int],
    ) -> None:
        (paths, failures), shape = size, truth["shape"]
        stream, age = np.random.default_rng(1), np.zeros(paths)
        self.ages, self.gaps = np.empty((2, failures, paths))
        for count in range(failures):
            luck = -np.log1p(-(stream.permutation(paths) + stream.random(paths)) / paths)
            gap = scale * ((age / scale) ** shape + luck) ** (1 / shape) - age
            self.ages[count], self.gaps[count] = age, gap
            age = truth["kept"] * age + truth["q"] * gap
        self.times, self.costs, self.scale, self.shape = (
            self.gaps.cumsum(axis=0),
            costs,
            scale,
            shape,
        )
        late = self.times[-1] - self.times[failures // 2 - 1]
        self.without_pm = costs[1] * (failures - failures // 2) / late.mean()
        if shape > 1 and truth["kept"] == 1:
            self.without_pm = math.inf
        periods = scale * np.geomspace(0.1, 1.5, 40)
        self.best = {}
        for timing in ("periodic", "age") if shape > 1 else ():
            rates = np.log([self.rate(period, timing) for period in periods])
            near = slice(max(rates.argmin() - 3, 0), rates.argmin() + 4)
            bend, slope, _ = np.polyfit(np.log(periods[near]), rates[near], 2)
            self.best[timing] = math.exp(-slope / (2 * bend))
        self.least = min([self.without_pm, *(self.rate(x, how) for how, x in self.best.items())])

    def rate(self, period: float | None, timing: str) -> float:
        if period is None or self.shape == 1:
            stops = 0.0 if period is None else 1 / period
            if period is not None and timing == "age":
                stops = 1 / (self.scale * math.expm1(period / self.scale))
            return self.without_pm + self.costs[0] * stops
        if timing == "periodic":
            if self.times[-1].min() < period:
                return self.without_pm
            spans = (period - self.times + self.gaps).clip(0, self.gaps)
        else:
            ended = np.cumsum(self.gaps >= period, axis=0) - (self.gaps >= period) > 0
            spans = np.where(ended, 0.0, np.minimum(self.gaps, period))
        ages, spans = self.ages[spans > 0] / self.scale, spans[spans > 0] / self.scale
        failures = np.sum((ages + spans) ** self.shape - ages**self.shape)
        paths = self.gaps.shape[1]
        return (self.costs[0] * paths + self.costs[1] * failures) / (spans.sum() * self.scale)


def advise(
    data: jrp.Histories, life: float | None = None, **costs: float
) -> tuple[jrp.Average, jrp.Plan]:
    """As `analyze` does. Where PM may be imperfect, the costs are counted over `life`."""
    average = jrp.average("auto", data)
    return average, jrp.optimal_period(average, horizon=life, **costs)


def for_each_log(logs: int, judge: Callable[[int], dict[str, Any]]) -> pd.DataFrame:
    with ThreadPoolExecutor(2) as threads:
        return pd.DataFrame(threads.map(judge, range(logs)))


def one_system(
    *, truth: dict, scale: float, costs: dict, size: tuple[int, int], logs: int, seed: int
) -> pd.DataFrame:
    true = TrueCosts(truth, scale, (costs["cost_pm"], costs["cost_failure"]), size)
    theta = (truth["kept"] - truth["q"]) / (1 - truth["q"]) if truth["q"] < 1 else 0.0
    model = jrp.VirtualAge(jrp.Weibull(scale, truth["shape"]), jrp.MixedKijima(truth["q"], theta))

    def judge(log: int) -> dict[str, Any]:
        data = jrp.simulate(model, events=truth["events"], seed=[seed, log])
        average, plan = advise(data, **costs)
        best = true.best.get(plan.timing, math.inf)
        return {
            "regret": true.rate(plan.period, plan.timing) / true.least - 1,
            "period held": plan.lower <= best <= plan.upper,
            "wear stated": average.wear_verdict == "rising",
            "at an age": plan.timing == "age",
            "no PM": plan.period is None,
        }

    return for_each_log(logs, judge)


def serviced(*, case: dict, scale: float, costs: dict, seed: int) -> pd.DataFrame:
    baseline = jrp.Weibull(scale, case["shape"])
    model = jrp.VirtualAge(baseline, jrp.KijimaI(case["q"]), pm=jrp.KijimaII(case["q_pm"]))
    design = {key: case[key] for key in ("systems", "until")}
    best = jrp.optimal_period(model, horizon=case["until"], **costs)

    def cost(policy: Any) -> float:
        return jrp.policy_cost(model, policy, horizon=case["until"], **costs).cost_rate

    def judge(log: int) -> dict[str, Any]:
        policy = jrp.policies.Periodic(case["period"])
        data = jrp.simulate(model, policy=policy, seed=[seed, log], **design)
        average, plan = advise(data, case["until"], **costs)
        lower, upper = plan.saving_interval or (0.0, 0.0)
        rate = cost(plan.policy)
        return {
            "regret": rate / best.cost_rate - 1,
            "period held": plan.lower <= best.period <= plan.upper,
            "saving held": lower <= 1 - rate / unserviced <= upper,
            "wear stated": average.wear_verdict == "rising",
        }

    unserviced = cost(None)
    return for_each_log(case["logs"], judge)


def fleet(*, case: dict, scale: float, until: float, logs: int, seed: int) -> pd.DataFrame:
    frailty = jrp.GammaFrailty(case["variance"]) if case["variance"] else None
    model = jrp.VirtualAge(jrp.Weibull(scale, case["shape"]), jrp.Perfect(), frailty=frailty)

    def judge(log: int) -> dict[str, Any]:
        data = jrp.simulate(model, systems=case["systems"], until=until, seed=[seed, log])
        average = jrp.average("auto", data)
        return {
            "wear stated": average.wear_verdict == "rising",
            "said to differ": average.frailty_probability >= _SETTLED,
        }

    return for_each_log(logs, judge)


def run(experiment: harness.Experiment) -> None:
    settings, found = experiment.settings, {}
    costs = {key: settings[key] for key in ("cost_pm", "cost_failure")}
    seeds = iter(range(100 * experiment.seed, 100 * experiment.seed + 100))

    def step(label: str, compute: Callable[..., pd.DataFrame], **given: Any) -> None:
        shared = {"scale": settings["scale"], "seed": next(seeds)}
        found[label] = experiment.step(label, compute, **shared, **given).astype(float)

    size = settings["paths"], settings["failures"]
    for label, truth in settings["truths"].items():
        step(label, one_system, truth=truth, costs=costs, size=size, logs=settings["logs"])
    if settings["serviced"]["logs"]:
        step("imperfect PM", serviced, case=settings["serviced"], costs=costs)
    fleets = settings["fleets"]
    for case in fleets["cases"] if fleets["logs"] else ():
        label = f"fleet of shape {case['shape']:g}, frailty variance {case['variance']:g}"
        step(label, fleet, case=case, until=fleets["until"], logs=fleets["logs"])
    table = pd.DataFrame({label: each.mean() for label, each in found.items()}).T
    table.insert(0, "logs", [len(each) for each in found.values()])
    table["se of regret"] = pd.Series(
        {k: x["regret"].sem() for k, x in found.items() if "regret" in x}
    )
    experiment.table("advice", table.rename_axis("truth"))


if __name__ == "__main__":
    sys.exit(harness.main("advice", run))
