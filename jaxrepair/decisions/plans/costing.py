"""The question that a plan answers, set up for a model: which cycle, by which route."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Float

from jaxrepair._checks import check_positive
from jaxrepair._parallel import in_parallel
from jaxrepair._precision import Values, float64, is_traced, namespace
from jaxrepair._random import random_streams
from jaxrepair.decisions.plans import cycle_costs
from jaxrepair.decisions.plans.cycle_costs import Cycle, PowerLaw
from jaxrepair.errors import ModelError
from jaxrepair.inference.evidence import Source
from jaxrepair.theory.counts.mean_routes import (
    generic,
    labels_of,
    route_for,
    shared_kijima,
    sobol_points,
)

_RENEWS = (0.0, 0.0)
_DRAWS_AT_ONCE = 50


def check_costs(cost_pm: Values, cost_failure: Values) -> None:
    for name, cost in (("cost_pm", cost_pm), ("cost_failure", cost_failure)):
        if np.ndim(cost) or cost is None or isinstance(cost, str):
            raise ModelError(f"{name} is {cost!r}. Give one number; for many, use jax.vmap.")
        if not is_traced(cost):
            check_positive(name, cost)


class DrawnCosts(NamedTuple):
    """Cost-rate curves under many parameter draws, on periods with a constant ratio.

    Attributes:
        best, least: Each draw's best period, which is inf for none, and its cost rate.
    """

    periods: Float[np.ndarray, " periods"]
    rates: Float[np.ndarray, "draws periods"]
    best: Float[np.ndarray, " draws"]
    least: Float[np.ndarray, " draws"]

    @classmethod
    def of(cls, periods: Values, rates: Values, saving: float = 0.0) -> Self:
        """Find the minima. A curve may end early in NaN, and must end higher than its valley."""
        known = np.isfinite(rates)
        last = np.maximum(np.sum(np.cumprod(known, axis=1), axis=1) - 1, 0)
        logs, each = np.log(np.where(known, rates, 1e300)), np.arange(len(rates))
        lowest = np.argmin(logs, axis=1)
        node = lowest.clip(1, periods.size - 2)
        left, middle, right = (logs[each, node + side] for side in (-1, 0, 1))
        offset = ((left - right) / (2 * np.maximum(left + right - 2 * middle, 1e-300))).clip(-1, 1)
        offset = np.where(node == lowest, offset, lowest - node)
        pays = logs[each, lowest] < logs[each, last] + math.log1p(-saving)
        least = np.where(pays & (node == lowest), middle + (right - left) * offset / 4, logs.min(1))
        best = periods[node] * (periods[1] / periods[0]) ** offset
        return cls(periods, rates, np.where(pays, best, np.inf), np.exp(least))

    def at(self, period: float) -> Float[np.ndarray, " draws"]:
        """Each draw's cost rate, from a parabola through the logarithms at the nearest three."""
        place = math.log(period / self.periods[0]) / math.log(self.periods[1] / self.periods[0])
        node = min(max(round(place), 1), self.periods.size - 2)
        x = place - node
        near = np.nan_to_num(self.rates[:, node - 1 : node + 2], nan=1e300).clip(max=1e300)
        logs = np.log(near) @ [x * (x - 1) / 2, 1 - x * x, x * (x + 1) / 2]
        return np.exp(np.minimum(logs, 690.0))

    def regrets(self, period: float) -> Float[np.ndarray, " draws"]:
        return np.maximum(self.at(period) - self.least, 0.0)


@dataclasses.dataclass(frozen=True, eq=False)
class Costing:
    """A source with costs and covariates, under PM that makes the system new."""

    source: Source
    covariates: dict[str, Values]
    costs: tuple[Values, Values]
    route: str
    seed: int
    warnings: tuple[str, ...]

    @property
    def timing(self) -> str:
        return "age" if self.route == "age" else "periodic"

    @functools.cached_property
    def cycle(self) -> Cycle:
        course, wiring, _ = self.source.course(None)
        rough, fine = (
            sobol_points(paths, course.uniforms, self.seed) if self.route == "simulation" else None
            for paths in (cycle_costs.ROUGH_PATHS, cycle_costs.FINE_PATHS)
        )
        return Cycle(wiring, course, rough, fine, self.route, tuple(self.covariates))

    def inputs(self, values: Values = None) -> Values:
        """A cycle's inputs for the source's own values, or for a batch of others."""
        values = self.source.values if values is None else values
        rest = [*self.covariates.values(), *self.costs]
        xp = namespace(values, rest)
        rest = xp.broadcast_to(xp.asarray(rest, float), (*values.shape[:-1], len(rest)))
        return xp.concatenate([values, rest], axis=-1)

    def power_law(self, values: Float[np.ndarray, "draws free"]) -> PowerLaw:
        """With a leading axis of draws, and room for one of periods."""
        model = self.source.space.model_at(values.T[..., None])
        law = PowerLaw.of(model.baseline.power_law(), model.effects, self.covariates, self.costs)
        return law._replace(shape=law.shape + np.zeros((len(values), 1)))

    def drawn(self, values: Float[np.ndarray, "draws free"], centre: float) -> DrawnCosts:
        """The curves around `centre`. Without a formula, a period past 8 times that is inf."""
        if self.route == "power":
            law, periods = self.power_law(values), centre * np.geomspace(1 / 32, 32, 81)
            with np.errstate(over="ignore", divide="ignore"):
                return DrawnCosts(periods, law.rates(periods), *(x[:, 0] for x in law.best()))
        periods, cycle = centre * np.geomspace(1 / 8, 8, 41), jax.device_put(self.cycle)
        inputs = self.inputs(values)
        size = -(-len(inputs) // _DRAWS_AT_ONCE)
        batches = np.resize(inputs, (size, _DRAWS_AT_ONCE, inputs.shape[1]))
        work = float64(lambda batch: np.asarray(cycle_costs.rates_by_draw(batch, cycle, periods)))
        rates = np.concatenate([work(batches[0]), *in_parallel(work, batches[1:])])
        return DrawnCosts.of(
            periods, rates[: len(inputs)], cycle_costs.PRECISIONS[self.route].saving
        )


def costing_of(
    source: Source,
    cost_pm: Values,
    cost_failure: Values,
    *,
    timing: str | None = None,
    action: str | None = None,
    covariates: Mapping[str, Values] | None = None,
    seed: int = 0,
    differentiable: bool = False,
) -> Costing:
    """`differentiable` rules out a shortcut that holds only at the model's present values."""
    check_costs(cost_pm, cost_failure)
    random_streams(seed, 0)  # Checks the seed, also where it is not needed.
    if timing not in (None, "periodic", "age"):
        raise ModelError(f"There is no timing {timing!r}. Choose periodic or age.")
    known = ((), ()) if source.data is None else (source.data.actions, source.data.preventive)
    labels, kinds = labels_of(source.repairs(), known)
    general = generic(source.space.model, lambda each: each.name in source.space.names)
    varies = differentiable or source.is_uncertain or is_traced(source.values)
    model = general if varies else source.space.model

    action = action or source.usual_pm()
    as_given = generic(source.space.model, lambda each: is_traced(each.value))
    if shared_kijima(general if source.is_uncertain else as_given, [action], [True]) != _RENEWS:
        raise ModelError(
            f"In this model the action {action!r} does not make a system new, so there is no cycle "
            "that repeats for ever. Give horizon= (--horizon), the time over which to count costs."
        )
    route: str = route_for(model, labels, kinds)
    plain = model.frailty is None and model.after_repair is None
    if timing == "age" and not (plain and shared_kijima(model, labels, kinds) == _RENEWS):
        raise ModelError(
            "Age replacement needs failures that make a system new, and no frailty. Use the "
            "renewal model, or the timing periodic."
        )
    # Only a rule that is perfect by its nature changes the question, not a q that happens to be 0.
    if timing == "age" or (
        not timing and plain and shared_kijima(general, labels, kinds) == _RENEWS
    ):
        route = "age"
    elif route == "poisson" and model.baseline.power_law() is not None:
        route = "power"
    values, warnings = source.covariates(covariates)
    return Costing(source, values, (cost_pm, cost_failure), route, seed, warnings)
