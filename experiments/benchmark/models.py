"""Every baseline and rule, so that a slow path shows: one short fit, and one pooled fit of each."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

import jaxrepair as jrp
from experiments.benchmark.peer import MODEL, surpyval_loglik
from experiments.benchmark.timing import Row, duration, seconds, warm_seconds

_SHORT_HISTORIES = 5


class Halving(jrp.AgeRule):
    """Stands for a user's rule, of which the search knows nothing."""

    kept: float = jrp.parameter(jrp.Constraint.interval(), 0.5)

    def age_after(self, age: Any, gap: Any) -> Any:
        return self.kept * (age + gap)


_ONE_PART = ("exponential", "lognormal", "loglogistic", "loglinear", "shifted-weibull", "spline")
_RULES = (
    "hpp", "nhpp", "renewal", "kijima1", "rollback", "quasiperfect", "ari:inf", "geometric",
    "geometric:sqrt", "geometric-ara:2",
)  # fmt: skip
# The data, the model, the options of `fit`, and how many times faster the pooled fit must be.
CASES: list[tuple[str, Any, dict[str, Any], float | None]] = [
    ("plain", "kijima2", {"frailty": "gamma"}, 20),
    ("plain", "ara:2", {}, 20),
    ("plain", "ari:1", {}, 10),
    *(("plain", "kijima2", {"baseline": name}, 10) for name in _ONE_PART),
    ("plain", "kijima2", {"baseline": "gamma"}, 4),
    *(("plain", "kijima2", {"baseline": name}, None) for name in ("bathtub", "mixture")),
    *(("plain", name, {}, None) for name in _RULES),
    ("plain", jrp.VirtualAge(jrp.Weibull(), Halving()), {}, None),
    ("two repairs", "mixed", {}, None),
    ("covariate", "kijima2", {}, None),
    ("covariate", "kijima2", {"repair_covariates": ["load"]}, None),
    ("PM", "kijima2", {"pm": "kijima2"}, None),
    ("PM", "decision", {}, None),
]


@functools.cache
def simulated(kind: str, systems: int, events: int, seed: int = 0) -> jrp.Histories:
    size = {"systems": systems, "events": events, "seed": seed}
    if kind == "covariate":
        # The load changes from gap to gap, so that one short history can show its effect.
        frame = jrp.simulate(MODEL, **size).to_frame()
        frame["load"] = np.random.default_rng(seed).normal(size=len(frame))
        return jrp.read(frame, covariates=["load"])
    if kind == "PM":
        model = jrp.VirtualAge(MODEL.baseline, MODEL.rule, pm=jrp.KijimaII(0.15))
        return jrp.simulate(model, policy=jrp.policies.Periodic(200.0), **size)
    actions = {"patch": 1.0, "swap": 1.0} if kind == "two repairs" else None
    return jrp.simulate(MODEL, actions=actions, **size)


def row_of(case: tuple[str, Any, dict[str, Any], float | None], theirs: float) -> Row:
    kind, model, options, target = case
    short = [simulated(kind, 1, 60, seed) for seed in range(_SHORT_HISTORIES)]
    each = warm_seconds(lambda: [jrp.fit(model, data, **options).se for data in short], 3)
    fit = functools.partial(jrp.fit, model, simulated(kind, 1000, 100), **options)
    found, pooled = fit(), min(seconds(fit), seconds(fit))
    measured = (
        f"60 events {duration(each / _SHORT_HISTORIES)}; pooled {duration(pooled)}, "
        f"{theirs / pooled:.3g} times faster; {found.status}"
    )
    work = found.name + ("" if kind == "plain" else f", on data with {kind}")
    if target is None:
        return Row(work, measured)
    return Row(work, measured, f"{target:g} times", found.has_maximum and theirs / pooled >= target)


def run() -> Iterator[Row]:
    data = simulated("plain", 1000, 100)
    surpyval_loglik(simulated("plain", 1, 60).time)
    theirs = seconds(lambda: surpyval_loglik(data.time, np.asarray(data.system)))
    yield Row("SurPyval's Kijima II fit of 1,000 systems of 100 events", duration(theirs))
    yield from (row_of(case, theirs) for case in CASES)
