"""The question that a plan answers, set up for a model: which cycle, by which route."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Float

from jaxrepair._blas import on_one_thread
from jaxrepair._parallel import in_parallel
from jaxrepair._precision import Values, float64, is_traced, namespace
from jaxrepair._random import Seed, seed_number
from jaxrepair.decisions.plans.costs import Costs
from jaxrepair.decisions.plans.cycles import cycle_costs
from jaxrepair.decisions.plans.cycles.cycle_costs import Cycle, Inputs, PowerLaw
from jaxrepair.decisions.plans.cycles.period_search import least_saving
from jaxrepair.errors import ModelError
from jaxrepair.inference.evidence import Evidence
from jaxrepair.models.one_model import OneModel
from jaxrepair.theory.counts.grids import held
from jaxrepair.theory.counts.mean_routes import repairs_in, route_for
from jaxrepair.theory.counts.simulated_means import sobol_points
from jaxrepair.theory.counts.wear import has_one_age

_DRAWS_AT_ONCE = 50


def check_timing(timing: str | None) -> None:
    if timing not in (None, "periodic", "age"):
        raise ModelError(f"There is no timing {timing!r}. Choose periodic or age.")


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
    """Evidence with costs and covariates, under PM that makes the system new."""

    evidence: Evidence
    inputs: Inputs
    route: str
    seed: int
    warnings: tuple[str, ...]

    @property
    def timing(self) -> str:
        return "age" if self.route == "age" else "periodic"

    @functools.cached_property
    def cycle(self) -> Cycle:
        course, wiring, _ = self.evidence.course(None)
        simulated, paths = self.route == "simulation", cycle_costs.FINE_PATHS
        points = sobol_points(paths, course.uniforms, self.seed) if simulated else None
        return Cycle(wiring, course, points, self.route)

    def power_law(self, values: Float[np.ndarray, "draws free"]) -> PowerLaw:
        """With a leading axis of draws, and room for one of periods."""
        structure = self.evidence.space.model_at(values.T[..., None]).structure()
        shift = sum(b * self.inputs.covariates[name] for name, b in structure.effects.items())
        law = PowerLaw.of(structure.power_law, shift, self.inputs.costs)
        return law._replace(shape=law.shape + np.zeros((len(values), 1)))

    def drawn(self, values: Float[np.ndarray, "draws free"], centre: float) -> DrawnCosts:
        """The curves around `centre`. Without a formula, a period past 8 times that is inf."""
        if self.route == "power":
            law, periods = self.power_law(values), centre * np.geomspace(1 / 32, 32, 81)
            with np.errstate(over="ignore", divide="ignore"):
                return DrawnCosts(periods, law.rates(periods), *(x[:, 0] for x in law.best()))
        periods, cycle = centre * np.geomspace(1 / 8, 8, 41), jax.device_put(self.cycle)
        size = -(-len(values) // _DRAWS_AT_ONCE)
        batches = np.resize(values, (size, _DRAWS_AT_ONCE, values.shape[1]))

        @float64
        @on_one_thread()
        def work(batch: np.ndarray) -> np.ndarray:
            return np.asarray(cycle_costs.rates_by_draw(batch, self.inputs, cycle, periods))

        rates = np.concatenate(list(in_parallel(work, batches)))
        return DrawnCosts.of(
            periods, rates[: len(values)], least_saving(self.route, self.inputs.costs)
        )


def from_new(evidence: Evidence) -> Evidence:
    """A cycle begins at a renewal, whatever the age at time zero."""
    kept = np.flatnonzero(np.array(evidence.space.names) != "initial_age")
    space = evidence.space.holding({"initial_age": 0.0})
    return dataclasses.replace(evidence, space=space, values=evidence.values[kept])


def _suits_a_grid(evidence: Evidence) -> bool:
    """A plan's grid is not checked against another, so it needs a smooth hazard and a q to 1."""
    space, values = evidence.space, held(evidence.values)
    course = OneModel(space.model, evidence.data).course(None)
    if space.general.power_law is None or not has_one_age(space.general, *course):
        return False
    ranges = [(each.constraint.lower, each.constraint.upper) for each in space.free]
    if any(x[0] < y[0] or x[1] > y[1] for x, y in zip(space.bounds, ranges, strict=True)):
        return False
    structure = space.general if is_traced(values) else space.model_at(values).structure()
    labels, kinds = repairs_in(*course)
    rule: Any = structure.kijima(labels[0], kinds[0])
    return is_traced(values, rule) or bool(0 <= rule.q <= 1)


def costing_of(
    evidence: Evidence,
    costs: Costs,
    *,
    timing: str | None = None,
    action: str | None = None,
    covariates: Mapping[str, Values] | None = None,
    seed: Seed = 0,
    differentiable: bool = False,
) -> Costing:
    """`differentiable` rules out a shortcut that holds only at the model's present values."""
    check_timing(timing)
    model, action = evidence.space.model, action or evidence.usual_pm()
    repairs = repairs_in(*OneModel(model, evidence.data).course(None))
    general = evidence.space.general
    as_known = general if evidence.is_uncertain else model.structure()
    if not as_known.renews([action], [True]):
        doubt = "does not" if general.has_age else "is not known to"
        raise ModelError(
            f"In this model the action {action!r} {doubt} make a system new, so there is no cycle "
            "that repeats for ever. Give horizon= (--horizon), the time over which to count costs."
        )
    structure = general if differentiable or is_traced(evidence.values) else as_known
    route: str = route_for(structure, *repairs)
    alike = not (structure.has_frailty or structure.switches)
    if timing == "age" and not (alike and structure.renews(*repairs)):
        raise ModelError(
            "Age replacement needs failures that make a system new, and no frailty. Use the "
            "renewal model, or the timing periodic."
        )
    # Only a rule that is perfect by its nature changes the question, not a q that happens to be 0.
    if timing == "age" or (not timing and alike and general.renews(*repairs)):
        route = "age"
    elif route == "poisson" and structure.power_law is not None and costs.is_plain:
        route = "power"
    elif route == "simulation" and _suits_a_grid(evidence):
        route = "grid"
    evidence = from_new(evidence)
    values, warnings = evidence.covariates(covariates)
    costs = jax.tree.map(lambda x: namespace(x).asarray(x, float), costs)
    inputs = Inputs(evidence.values, values, costs)
    return Costing(evidence, inputs, route, seed_number(seed), warnings)
