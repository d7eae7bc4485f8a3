"""The two halves of policy iteration, on a grid of virtual ages and waits with one step.

After an action that leaves the age v, a system waits x for a planned stop unless it fails first.
With g the cost rate and W(0) = 0, the value of that age is

    W(v) = min over x of ∫₀ˣ e^(-δu)·[f(u|v)·(failure + W(repaired)) - g·S(u|v)] du
           + e^(-δx)·S(x|v)·(stop + W(serviced)).

All of it runs in NumPy on plain values and in `jax.numpy` on traced ones.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxrepair._blas import on_one_thread
from jaxrepair._precision import Values, is_traced, namespace
from jaxrepair.decisions.plans.costs import Costs
from jaxrepair.theory.counts.mean_routes import unit_quadrature

CELLS = 256
# The first cell has a quadrature of its own, since a hazard may be infinite at zero.
_EARLY, _EARLY_WEIGHTS = unit_quadrature(12, 3)
# Where the cumulative hazard is needed, in units of the reach: there, and at each half cell.
MARKS = np.append(_EARLY / CELLS, np.linspace(0, 2, 4 * CELLS + 1))
_NODES = np.arange(CELLS + 1)
_AGES, _WAITS = _NODES[:, None], _NODES[None, :-1]
# A half cell with this exposure is as good as certain to hold a failure.
_MOST_EXPOSURE = 100.0
# A chance of a free renewal at each step, which keeps the equations regular under any policy.
_LEAK = 1e-11
# Below this a survival is about to round to zero, and no wait can be told from a longer one.
_NEVER = 1e-280

_ByAge = Float[Values, " ages"]
_Table = Float[Values, "ages waits"]


class Kept(NamedTuple):
    """A Kijima action leaves the age older·v + newest·x."""

    older: Values
    newest: Values


class Problem(NamedTuple):
    """What can be done to a system, and at what price.

    Attributes:
        repairs: The probability and effect of each kind of repair.
        pm: The effect of a PM at `costs.pm`, if that is another choice than a renewal.
        renewal, renewal_at_failure: What they cost in all; the second is None if not allowed.
    """

    repairs: tuple[tuple[Values, Kept], ...]
    pm: Kept | None
    costs: Costs
    renewal: Values
    renewal_at_failure: Values | None


class Worth(NamedTuple):
    """What a policy costs: its rate g, and W at each age."""

    rate: Values
    values: _ByAge


class Choice(NamedTuple):
    """A policy on the grid. A wait between nodes is a mix of three, by a parabola's weights.

    Attributes:
        node, offset: The wait, in cells.
        imperfect: Whether the stop is a PM and not a renewal.
        ceiling: A failure is met by a renewal if its repair would leave a W above this.
        values: The W that `ceiling` refers to.
    """

    node: Int[Values, " ages"]
    offset: _ByAge
    imperfect: Bool[Values, " ages"]
    ceiling: Values
    values: _ByAge

    @classmethod
    def waiting(cls, cells: np.ndarray) -> Self:
        """Renew after so many cells, and always repair."""
        node, zeros = cells.clip(1, CELLS - 1), np.zeros(CELLS + 1)
        return cls(node, 1.0 * (cells - node), zeros > 0, np.float64(np.inf), zeros)


class Stop(NamedTuple):
    """The best wait at each age for one kind of stop, and the W that it gives."""

    node: Int[Values, " ages"]
    offset: _ByAge
    values: _ByAge


def _mean_survival(exposure: Values) -> Values:
    xp = namespace(exposure)
    safe = xp.where(exposure > 1e-8, exposure, 1.0)
    return xp.where(exposure > 1e-8, -xp.expm1(-safe) / safe, 1 - exposure / 2)


def _neighbours(place: Values) -> tuple[Values, Values]:
    """The node below an age that is given in cells, and the share of the one above."""
    place = namespace(place).where(place < CELLS, place, CELLS)
    below = place.astype(int).clip(0, CELLS - 1)
    return below, place - below


def _read(values: _ByAge, place: Values) -> Values:
    below, share = _neighbours(place)
    values = namespace(values, place).asarray(values)
    return values[below] + share * (values[1:] - values[:-1])[below]


def _spread(weights: Values, place: Values) -> Float[Values, "ages ages"]:
    """The transpose of `_read`, for each row."""
    xp, size = namespace(weights, place), (CELLS + 1) ** 2
    below, share = _neighbours(place)
    index, parts = (below + _AGES * (CELLS + 1)).ravel(), ((0, 1 - share), (1, share))
    length = {"minlength" if xp is np else "length": size}
    sums = (xp.bincount(index + side, (weights * x).ravel(), **length) for side, x in parts)
    return (next(sums) + next(sums)).reshape(CELLS + 1, -1)


def _solve(matrix: Float[Values, "ages ages"], vector: _ByAge) -> _ByAge:
    if is_traced(matrix, vector):
        return jnp.linalg.solve(matrix, vector)
    with on_one_thread():
        return np.linalg.solve(matrix, vector)


class Grid(NamedTuple):
    """By age and cell of waiting, all discounted to the last action.

    Attributes:
        alive: The probability of reaching each node without a failure.
        failure, time: The probability of a first failure within each cell, and the time in it.
        when: The mean time of that failure, in cells.
    """

    problem: Problem
    reach: Values
    alive: _Table
    failure: _Table
    time: _Table
    when: _Table

    @classmethod
    def of(cls, problem: Problem, reach: Values, hazards: Float[Values, " marks"]) -> Self:
        """`hazards` are cumulative, at `reach` times the `MARKS`."""
        xp, step = namespace(problem, reach, hazards), reach / CELLS
        discount = 0.0 if problem.costs.discount is None else problem.costs.discount
        halves = xp.diff(hazards[_EARLY.size :])
        halves = xp.where(halves < _MOST_EXPOSURE, halves, _MOST_EXPOSURE) + discount * step / 2
        early, late = halves[::2], halves[1::2]
        whole = early + late
        # Richardson's step from a hazard that is level in each half cell, and in the whole.
        finer = (_mean_survival(early) + xp.exp(-early) * _mean_survival(late)) / 2
        lived, lost = (4 * finer - _mean_survival(whole)) / 3, -xp.expm1(-whole)
        first = xp.exp(-hazards[: _EARLY.size] - discount * step * _EARLY) @ _EARLY_WEIGHTS
        lived = xp.append(first, lived[1:])
        when = xp.where(lost > 1e-6, (lived - 1 + lost) / xp.where(lost > 1e-6, lost, 1.0), 0.5)
        spent = xp.append(0.0, xp.cumsum(whole))
        alive, cell = xp.exp(spent[_AGES] - spent[_AGES + _NODES]), _AGES + _WAITS
        failure = alive[:, :-1] * (lost - discount * step * lived)[cell]
        time = alive[:, :-1] * (step * lived)[cell]
        return cls(problem, reach, alive, failure, time, _WAITS + when[cell])

    def ceiling(self) -> Values:
        renewal = self.problem.renewal_at_failure
        return np.float64(np.inf) if renewal is None else renewal - self.problem.costs.failure

    def stops(self, worth: Worth) -> list[Stop]:
        """The best renewal at each age, and then the best PM if there is that choice."""
        xp, problem, costs = namespace(self, worth), self.problem, self.problem.costs
        later = sum(
            odds * xp.minimum(_read(worth.values, self._repaired(kept)), self.ceiling())
            for odds, kept in problem.repairs
        )
        at_failure = costs.failure - worth.rate * costs.downtime(0.0, 1.0) + later
        running = self.failure * at_failure - worth.rate * self.time
        prices = [problem.renewal]
        if problem.pm is not None:
            serviced = problem.pm.older * _AGES + problem.pm.newest * _NODES
            prices.append(costs.pm + _read(worth.values, serviced))
        pause = worth.rate * costs.downtime(1.0, 0.0)
        return [_lowest(running, self.alive * (price - pause)) for price in prices]

    def improved(self, worth: Worth) -> Choice:
        xp, stops = namespace(self, worth), self.stops(worth)
        imperfect = stops[-1].values < stops[0].values
        node, offset, _ = (xp.where(imperfect, *x) for x in zip(stops[-1], stops[0], strict=True))
        return Choice(node, offset, imperfect, self.ceiling(), worth.values)

    def worth(self, choice: Choice) -> Worth:
        """By one linear solve, in which g takes the place of W(0)."""
        xp = namespace(self, choice)
        solution = _solve(*self._equations(choice))
        return Worth(solution[0], xp.where(_NODES > 0, solution, 0.0))

    def shares(self, choice: Choice) -> tuple[Values, Values]:
        """Of all steps, those that end in a planned stop, and those that meet the grid's edge."""
        xp = namespace(self, choice)
        visits = _solve(self._equations(choice)[0].T, 1.0 * (_NODES == 0))
        visits = xp.abs(visits) / xp.sum(xp.abs(visits))
        stopped = visits * xp.asarray(self.alive)[_NODES, choice.node]
        forced = xp.where(choice.node + choice.offset > CELLS - 1, stopped, 0.0)
        return xp.sum(stopped - forced), xp.sum(forced) + visits[-1]

    def waits(self, stop: Stop | Choice) -> _ByAge:
        """In units of time, and infinite where no stop is planned."""
        xp, cells = namespace(self, stop), stop.node + stop.offset
        never = (cells > CELLS - 1) | (xp.asarray(self.alive)[_NODES, stop.node] < _NEVER)
        return xp.where(never, np.inf, cells * self.reach / CELLS)

    def _repaired(self, kept: Kept) -> _Table:
        return kept.older * _AGES + kept.newest * self.when

    def _equations(self, choice: Choice) -> tuple[Float[Values, "ages ages"], _ByAge]:
        xp, problem, costs = namespace(self, choice), self.problem, self.problem.costs
        x, node = choice.offset[:, None], choice.node[:, None]
        weights = xp.hstack([x * (x - 1) / 2, 1 - x * x, x * (x + 1) / 2])
        ends = node + np.array([-1, 0, 1])
        stopped = weights * xp.take_along_axis(xp.asarray(self.alive), ends, axis=1)
        running = xp.where(node - 1 == _WAITS, 1 - weights[:, :1], 1.0 * (node > _WAITS))
        running = xp.where(node == _WAITS, weights[:, 2:], running)
        failing, stops = running * self.failure, xp.sum(stopped, axis=1)
        failures = xp.sum(failing, axis=1)
        cost = costs.failure * failures
        cost += xp.where(choice.imperfect, costs.pm, problem.renewal) * stops
        # What leads to a new system needs no entry, since W(0) is zero.
        moves = xp.zeros((CELLS + 1, CELLS + 1))
        for odds, kept in problem.repairs:
            repaired, place = odds * failing, self._repaired(kept)
            if problem.renewal_at_failure is not None:
                renewed = repaired * (_read(choice.values, place) > choice.ceiling)
                cost, repaired = cost + self.ceiling() * xp.sum(renewed, 1), repaired - renewed
            moves += _spread(repaired, place)
        if problem.pm is not None:
            serviced = problem.pm.older * _AGES + problem.pm.newest * ends
            moves += _spread(stopped * choice.imperfect[:, None], serviced)
        time = xp.sum(running * self.time, axis=1) + costs.downtime(stops, failures)
        matrix = xp.eye(CELLS + 1) - (1 - _LEAK) * moves
        return xp.where(_NODES == 0, time[:, None], matrix), cost


def _lowest(running: _Table, stopping: _Table) -> Stop:
    """From what each cell of waiting costs, and a stop at each node."""
    xp = namespace(running, stopping)
    # Summed from the far end, the costs keep their digits where hardly a system gets so far.
    table = xp.cumsum((running + xp.diff(stopping, axis=1))[:, ::-1], axis=1)[:, ::-1]
    table, longest = -xp.pad(table, ((0, 0), (0, 1))), stopping[:, 0] + table[:, 0]
    # A new system cannot be renewed at once, again and again.
    best = xp.argmin(xp.where((_AGES == 0) & (_NODES < 2), np.inf, table), axis=1)
    node = best.clip(1, CELLS - 1)
    left, middle, right = (table[_NODES, node + side] for side in (-1, 0, 1))
    bend, slope = left + right - 2 * middle, (right - left) / 2
    vertex = -slope / xp.where(bend > 1e-14 * xp.abs(middle), bend, 1.0)
    offset = xp.where((bend > 1e-14 * xp.abs(middle)) & (xp.abs(vertex) < 1), vertex, best - node)
    return Stop(node, offset, longest + middle + offset * (slope + offset * bend / 2))
