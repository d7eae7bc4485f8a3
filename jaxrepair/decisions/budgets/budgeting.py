"""What the coming orders will cost: how many there will be, and how dear each is."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxrepair._checks import check_count, check_level, check_positive
from jaxrepair._display import Table, listing
from jaxrepair._memory import check_room
from jaxrepair._precision import float64
from jaxrepair._random import Seed, random_streams
from jaxrepair.data.histories import Histories
from jaxrepair.decisions.budgets.budget_result import Budget, money, money_formats
from jaxrepair.decisions.budgets.order_costs import FEW_ORDERS, cost_table, known_costs
from jaxrepair.decisions.forecasts.forecast_figures import figures
from jaxrepair.decisions.stops.counting import count_stops
from jaxrepair.decisions.stops.fleet_futures import (
    FEWEST_FUTURES,
    USUAL_WORK,
    Fleet,
)
from jaxrepair.decisions.stops.setting_out import fleet_ahead
from jaxrepair.errors import ModelError
from jaxrepair.inference.evidence import evidence_of
from jaxrepair.inference.nonparametric.amounts import Amounts
from jaxrepair.inference.nonparametric.stop_kinds import Kind, has_amounts
from jaxrepair.models.one_model import ModelLike
from jaxrepair.models.simulation.policy import Policies

__all__ = ["Budget", "budget"]

_Cost = float | Mapping[str, float] | None
_MOST_FUTURES = 4096
# What one future holds while the cost of a kind of order is drawn.
_NUMBERS_IN_A_FUTURE = 600
# One order decides the mean if it is this share of the total, and so many times the mean.
_DOMINANT_SHARE, _DOMINANT_MULTIPLE = 0.1, 8
# Of the dearest order of all. A smaller one hardly moves the band, whatever it is within its kind.
_WORTH_CHECKING = 1 / 3


@float64
def budget(
    model: ModelLike,
    data: Histories | None = None,
    *,
    horizon: float,
    policy: Policies = None,
    cost_pm: _Cost = None,
    cost_failure: _Cost = None,
    systems: int | None = None,
    plug_in: bool = False,
    level: float = 0.95,
    draws: int | None = None,
    seed: Seed = 0,
) -> Budget:
    """Estimate what all repairs and planned orders will cost within a horizon.

    Args:
        model: A fit, a posterior, an average or a model.
        data: The systems to continue, and the log whose costs are used. The default is those
            fitted, or for a model one new system.
        horizon: The running time to budget for, from the end of each system's record.
        policy: The planned maintenance from now on: a policy or a list of them. By default PM goes
            on as in the log, unlike in `forecast`. Give `[]` for none.
        cost_pm, cost_failure: A fixed cost of a PM or of a repair, in place of the log's costs.
            Each may be a dict by part or action.
        systems: Answer for this many new systems, in place of those in the data.
        plug_in: Take the model's estimates for the truth, which makes the band too narrow.
        level: The probability that the band holds the total.
        draws: The number of simulated futures of the fleet. The default is 4,096, or down to 256
            where there are many stops.
        seed: Fixes the random draws, so that a call repeats.

    Returns:
        A `Budget`.

    Example:
        >>> model = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.KijimaII(0.5))
        >>> found = jrp.budget(model, horizon=150.0, systems=4, cost_failure=100.0)
        >>> round(found.mean, -2)
        700.0
    """
    evidence = evidence_of(model, "budget")
    check_positive("horizon", horizon)
    check_level(level)
    if draws is not None:
        check_count("draws", draws, least=FEWEST_FUTURES)
        check_room(f"{draws:,} futures", _NUMBERS_IN_A_FUTURE * draws, "draws")
    for_stops, for_costs = random_streams(seed, 2)
    fleet = fleet_ahead(
        evidence, data, systems=systems, policy=policy, plug_in=plug_in, stream=for_stops
    )
    return budget_of(fleet, horizon, (cost_failure, cost_pm), level, draws, USUAL_WORK, for_costs)


def budget_of(
    fleet: Fleet,
    horizon: float,
    given: tuple[_Cost, _Cost],
    level: float,
    futures: int | None,
    work: float,
    for_costs: np.random.Generator,
) -> Budget:
    """`given` are any fixed costs of a repair and of a PM."""
    prices = [_price(fleet, kind, given[kind.planned]) for kind in fleet.kinds]
    size = fleet.size_for(horizon, futures, _MOST_FUTURES, work)
    counts, lost = count_stops(fleet, horizon, size, "taken to cost without limit")
    # Costs are cheap to draw and have the heavier tail, so few futures get several sets of them.
    counts = np.tile(counts, 1 if futures else max(_MOST_FUTURES // counts.shape[1], 1))
    laws: dict[Kind, Amounts] = {}
    rows: list[list[Any]] = []
    totals, warnings = [], [*fleet.warnings, *lost]
    dearest = max((float(sample.max()) for sample, _ in prices if sample.size), default=0.0)
    for kind, (sample, source), orders in zip(fleet.kinds, prices, counts, strict=True):
        if source is None or not sample.size:
            totals.append(orders * sample.sum() if sample.any() else np.zeros(orders.size))
        else:
            # Kinds that borrow the same costs share the doubt about them.
            if source not in laws:
                laws[source] = Amounts.drawn(sample, orders.size, for_costs)
            totals.append(laws[source].totals(orders, for_costs))
        warnings += [] if source is None else _doubts(sample, source, dearest)
        count, band = figures(orders, level, counts=True), figures(totals[-1], level, counts=True)
        expected = float(count["mean"]) if count["mean_reliable"] else math.nan
        each = float(sample.sum() / max(sample.size, 1))
        ends = float(band["lower"]), float(band["upper"])
        rows.append([kind.label, expected, each, expected * each, *ends])
    if few := {f"{x.label} ({y.size})": 0 for y, x in prices if x and 0 < y.size < FEW_ORDERS}:
        warnings.append(
            f"The log has few costs of {listing(few)}. If some orders cost far more than those, "
            "the budget's band is too low."
        )
    total, mean = np.sum(totals, axis=0), sum(row[3] for row in rows)
    band, sentences = figures(total, level, counts=True), fleet.assumptions
    logged = fleet.log is not None and has_amounts(fleet.log.cost)
    if laws:
        sentences.append(
            "Orders cost as those in the log did, with no rise in prices. Booked costs leave out "
            "lost production."
        )
    if math.isnan(mean):
        warnings.append("The mean rests on a few futures with very many orders. Use the median.")
    return Budget(
        name=fleet.evidence.name,
        horizon=float(horizon),
        unit=fleet.unit,
        systems=len(fleet.systems),
        mean=None if math.isnan(mean) else mean,
        **{key: float(band[key]) for key in ("median", "lower", "upper")},
        level=level,
        plug_in=fleet.plug_in,
        total_draws=total,
        assumptions=" ".join(sentences),
        warnings=tuple(dict.fromkeys(warnings)),
        _kinds=Table.of_rows(
            ["kind", "orders", "cost_each", "mean", "lower", "upper"],
            rows,
            title="Orders ahead, and what they cost",
            level=level,
            headings={"cost_each": "each", "mean": "in all"},
            formats=money_formats("orders", "cost_each", "mean", "lower", "upper"),
        ),
        _observed_kinds=cost_table(fleet.log, level) if fleet.log and logged else None,
    )


def _price(fleet: Fleet, kind: Kind, given: _Cost) -> tuple[np.ndarray, Kind | None]:
    """The log's costs for a kind and whose they are, or the one cost that was given and None."""
    name = "cost_pm" if kind.planned else "cost_failure"
    option = f"{name} (--{name.replace('_', '-')})"
    if (cost := kind.entry_in(given, name)) is not None:
        if not isinstance(cost, numbers.Real) or not 0 <= float(cost) < math.inf:
            raise ModelError(f"{option} is {cost!r}. Give a finite number, zero or more.")
        return np.array([float(cost)]), None
    sample, source = (
        (np.zeros(0), kind) if fleet.orders is None else known_costs(fleet.orders, kind)
    )
    if not sample.size and not (kind.planned and fleet.logged):
        raise ModelError(
            f"Nothing says what a {kind.label} costs. Give {option}, or a log with such costs "
            "(--cost-column)."
        )
    return sample, source


def _doubts(sample: np.ndarray, kind: Kind, dearest: float) -> list[str]:
    if not sample.size:
        return [
            f"The log has no cost of any {kind.label}, so the budget leaves those out. Give "
            "cost_pm (--cost-pm)."
        ]
    usual = max(_DOMINANT_SHARE * sample.sum(), _DOMINANT_MULTIPLE * sample.mean())
    if sample.max() > max(usual, _WORTH_CHECKING * dearest) and usual > 0:
        return [
            f"One order of {money(sample.max())} is {sample.max() / sample.sum():.0%} of all that "
            f"was booked as {kind.label}, and widens the band. Check it."
        ]
    return []
