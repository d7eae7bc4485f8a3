"""The period between stops, and at which of them each part is renewed.

For a given period the parts' multiples separate. The cost has many valleys in the period, so a
survey finds the lowest few and each is refined. It runs in NumPy, or in `jax.numpy` when traced.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jaxrepair._precision import Values, namespace
from jaxrepair.decisions.plans.costs import Costs
from jaxrepair.decisions.plans.cycles.period_search import frozen
from jaxrepair.decisions.plans.grouped.part_curves import PartCurve

# The last stands for never. Past two dozen, a part's cost hardly changes from one to the next.
ANY_MULTIPLE = np.concatenate([np.arange(1, 24), np.geomspace(24, 2000, 48).round(), [np.inf]])
EVERY_STOP = np.ones(1)
_PERIODS, _VALLEYS = 700, 3
# The window of a refinement in ln(period), and its polynomial.
_WIDTH, _DEGREE = 0.12, 4
_WINDOW = -np.cos(np.pi * (np.arange(9) + 0.5) / 9)
# A part is renewed only if that saves this share of its cost, which is more than the noise.
_LEAST_SAVING = 0.005
_HUGE = 1e100


class Calendar(NamedTuple):
    """Per unit of operating time.

    Attributes:
        period: Between stops; inf for none at all.
        multiples: For each part, the stops from one renewal to the next; inf for never.
        paces: Each part's failures.
        spent, down: The cost, and the time for which the machine stands.
    """

    period: Values
    multiples: Float[Values, " parts"]
    paces: Float[Values, " parts"]
    spent: Values
    down: Values

    @property
    def cost_rate(self) -> Values:
        return self.spent / (1 + self.down)


def stops_per_time(costs: Costs, period: Values) -> Values:
    """Discounted, as the paces are; zero for a period of inf."""
    xp = namespace(costs, period)
    finite = xp.where(period < np.inf, period, 1.0)
    return xp.where(period < np.inf, costs.worth(finite) / costs.span(finite), 0.0)


def priced(
    costs: Sequence[Costs], setup: Values, period: Values, multiples: Values, paces: Values
) -> Calendar:
    """`period` and each of `paces` may have an axis of their own."""
    spent, down = setup * stops_per_time(costs[0], period), 0.0
    for own, multiple, pace in zip(costs, multiples, paces, strict=True):
        stops = stops_per_time(own, _times(multiple, period))
        spent, down = spent + own.total(stops, pace), down + own.downtime(stops, pace)
    return Calendar(period, multiples, paces, spent, down)


def _times(multiple: Values, period: Values) -> Values:
    """Their product, with no NaN among the derivatives where it is inf."""
    xp = namespace(multiple, period)
    return xp.where(multiple < np.inf, xp.where(multiple < np.inf, multiple, 1.0) * period, np.inf)


def without_pm(parts: Sequence[PartCurve]) -> Calendar:
    paces = [namespace(each.never).minimum(each.never, _HUGE) for each in parts]
    never = np.full(len(parts), np.inf)
    return priced([x.costs for x in parts], 0.0, np.inf, never, namespace(paces).asarray(paces))


def _surveyed(part: PartCurve, periods: Values, price: Values) -> Values:
    """The part's cost by the survey, less `price` for each unit of its downtime."""
    xp, costs = namespace(part[:4], periods), frozen(part.costs)
    logs = xp.log(xp.where(xp.isnan(part.rough), _HUGE, part.rough.clip(1 / _HUGE, _HUGE)))
    paces = xp.exp(xp.interp(xp.log(periods), xp.log(part.periods), logs, right=np.log(_HUGE)))
    paces = xp.where(periods < np.inf, paces, (1 - _LEAST_SAVING) * frozen(part.never))
    stops = stops_per_time(costs, periods)
    cost = costs.total(stops, paces) - price * costs.downtime(stops, xp.minimum(paces, _HUGE))
    return xp.minimum(xp.nan_to_num(cost, nan=_HUGE), _HUGE)


@np.errstate(all="ignore")
def best_calendar(
    parts: Sequence[PartCurve], setup: Values, allowed: Sequence[np.ndarray], price: Values = 0.0
) -> Calendar:
    """That with the least `spent - price·down`. Each part has one of its `allowed` multiples."""
    xp = namespace([x[:4] for x in parts], setup, price)
    price, shared = frozen(price), frozen(parts[0].costs)
    alone = [_surveyed(x, x.periods, price) for x in parts]
    with_setup = [
        y + frozen(setup) * stops_per_time(shared, x.periods)
        for x, y in zip(parts, alone, strict=True)
    ]
    ends = [
        xp.stack([x.periods[xp.argmin(y)] for x, y in zip(parts, each, strict=True)])
        for each in (alone, with_setup)
    ]
    periods = xp.exp(xp.linspace(xp.log(ends[0].min() / 2), xp.log(2 * ends[1].max()), _PERIODS))
    tables = [
        _surveyed(x, periods[:, None] * k, price) for x, k in zip(parts, allowed, strict=True)
    ]
    least = xp.stack([table.min(axis=1) for table in tables])
    chosen = xp.stack(
        [xp.asarray(k)[x.argmin(axis=1)] for x, k in zip(tables, allowed, strict=True)]
    )
    # Some part is renewed at every stop: whichever loses least by that.
    losses = (
        xp.stack(
            [
                x[:, 0] if k[0] == 1 else x[:, 0] + _HUGE
                for x, k in zip(tables, allowed, strict=True)
            ]
        )
        - least
    )
    chosen = xp.where(np.arange(len(parts))[:, None] == losses.argmin(axis=0), 1.0, chosen)
    total = frozen(setup) * stops_per_time(shared, periods) + least.sum(axis=0) + losses.min(axis=0)
    beside = xp.pad(total, 1, constant_values=np.inf)
    valleys = xp.argsort(xp.where((total <= beside[:-2]) & (total <= beside[2:]), total, np.inf))

    def merit(calendar: Calendar) -> Values:
        return xp.nan_to_num(calendar.spent - price * calendar.down, nan=np.inf, posinf=np.inf)

    idle = sum(_surveyed(each, xp.asarray(np.inf), price) for each in parts)
    if xp is not np:
        found = _refined(parts, setup, periods[valleys[0]], chosen[:, valleys[0]], price)
        pays = total[valleys[0]] < idle
        return jax.tree.map(lambda x, y: xp.where(pays, x, y), found, without_pm(parts))
    near = [at for at in valleys[:_VALLEYS] if total[at] < min(idle, 1.02 * total[valleys[0]])]
    refined = [_refined(parts, setup, periods[at], chosen[:, at], price) for at in near]
    return min(refined, key=merit, default=without_pm(parts))


def _refined(
    parts: Sequence[PartCurve], setup: Values, centre: Values, multiples: Values, price: Values
) -> Calendar:
    """The lowest point near `centre`. Its derivatives come from that condition alone."""
    xp, powers = namespace([x[:4] for x in parts], setup, centre), np.arange(_DEGREE + 1)
    periods, fit = centre * np.exp(_WIDTH * _WINDOW), np.linalg.pinv(_WINDOW[:, None] ** powers)
    paces = xp.stack(
        [
            xp.where(k < np.inf, each.fine(xp.where(k < np.inf, k, 1.0) * periods), each.never)
            if xp is not np or k < np.inf
            else np.full(_WINDOW.size, each.never)
            for each, k in zip(parts, multiples, strict=True)
        ]
    )
    costs = [each.costs for each in parts]
    around = priced(costs, setup, periods, multiples, paces)
    level = fit @ (around.spent - price * around.down)
    slope = level[1:] * powers[1:]
    bend = slope[1:] * powers[1:-1]

    def newton(at: Values) -> Values:
        return at - xp.polyval(slope[::-1], at) / xp.polyval(bend[::-1], at)

    grid = np.linspace(-1, 1, 201)
    start = xp.asarray(grid)[xp.argmin(grid[:, None] ** powers @ frozen(level))]
    at = xp.where(xp.abs(start) < 1, newton(newton(frozen(newton(start)))), start)
    there = xp.exp(xp.polyval((fit @ xp.log(xp.maximum(paces, 1 / _HUGE)).T)[::-1], at))
    return priced(costs, setup, centre * xp.exp(_WIDTH * at), multiples, there)
