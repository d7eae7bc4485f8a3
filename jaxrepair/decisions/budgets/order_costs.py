"""What each kind of order cost in a log, and the costs that a plan takes from that."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxrepair._display import Table, counted, number
from jaxrepair._random import random_streams
from jaxrepair.data.histories import Histories
from jaxrepair.data.stops import pooled
from jaxrepair.decisions.budgets.budget_result import money, money_formats
from jaxrepair.errors import ModelError
from jaxrepair.inference.evidence import usual_pm
from jaxrepair.inference.nonparametric.amounts import Amounts
from jaxrepair.inference.nonparametric.stop_kinds import Kind, amounts_on, kinds_in

LOST_PRODUCTION = (
    "Booked costs leave out lost production, so a failure may cost far more than the log says."
)
FEW_ORDERS, _FEWEST_FOR_AN_INTERVAL = 20, 5
_DRAWS = 2000
_COUNTS = ("orders", "unknown", "zero", "credits")
# A typed ratio is worth a warning if it is outside the log's interval, and off by this factor.
_CONTRADICTION = 1.5


class PlanCosts(NamedTuple):
    """`logged` says whether either cost is the log's."""

    cost_pm: float
    cost_failure: float
    warnings: tuple[str, ...] = ()
    logged: bool = False


def known_costs(data: Histories, kind: Kind) -> tuple[Float[np.ndarray, " orders"], Kind]:
    """The known costs of a kind, or of a broader one if they are too few, and which that is."""
    if data.cost is None:
        return np.zeros(0), kind
    kind = kind.backed_by(data, np.isfinite(data.cost))
    return amounts_on(data, data.cost, kind.rows(data)), kind


def _mean_draws(*samples: np.ndarray) -> list[np.ndarray]:
    pairs = zip(samples, random_streams(0, len(samples)), strict=True)
    return [Amounts.drawn(sample, _DRAWS, stream).means for sample, stream in pairs]


def cost_table(data: Histories, level: float) -> Table:
    """A row for each kind of order: how many there were, and their mean cost with its interval."""
    rows = []
    for kind in kinds_in(data):
        chosen = kind.rows(data)
        known = amounts_on(data, data.cost, chosen)
        orders = int(np.maximum(data.failures, 1)[chosen].sum())
        counts = [orders, orders - known.size, int(np.sum(known == 0)), int(np.sum(known < 0))]
        centres = [float(x(known)) if known.size else np.nan for x in (np.median, np.mean)]
        ends = [np.nan, np.nan]
        if known.size >= _FEWEST_FOR_AN_INTERVAL:
            ends = np.quantile(_mean_draws(known)[0], [(1 - level) / 2, (1 + level) / 2]).tolist()
        rows.append([kind.label, *counts, float(known.sum()), *centres, *ends])
    names = ["kind", *_COUNTS, "total", "median", "mean", "lower", "upper"]
    title = "Orders in the log, with the interval of their mean cost"
    return Table.of_rows(names, rows, title=title, level=level, formats=money_formats(*names[-5:]))


def _samples(data: Histories, part: str | None, action: str | None) -> list[tuple]:
    data = pooled(data) if part is None else data
    return [known_costs(data, Kind(True, action, part)), known_costs(data, Kind(False, part=part))]


def has_plan_costs(data: Histories, part: str | None = None) -> bool:
    """Whether the log gives both a PM and a repair a mean cost above zero."""
    return all(sample.sum() > 0 for sample, _ in _samples(data, part, usual_pm(data)))


def plan_costs(
    data: Histories,
    cost_pm: float | None = None,
    cost_failure: float | None = None,
    *,
    part: str | None = None,
    action: str | None = None,
) -> PlanCosts:
    """The costs as typed, with the log's mean for any that is missing."""
    found = _samples(data, part, action or usual_pm(data))
    if cost_pm is not None and cost_failure is not None:
        doubt = _contradiction(cost_pm, cost_failure, *(sample for sample, _ in found))
        return PlanCosts(cost_pm, cost_failure, doubt)
    typed, costs, taken = {"cost_pm": cost_pm, "cost_failure": cost_failure}, [], []
    for (name, cost), (sample, kind) in zip(typed.items(), found, strict=True):
        if cost is None:
            _check_usable(name, sample, kind, data)
            cost = float(sample.mean())
            few = "only " if sample.size < FEW_ORDERS else ""
            orders = counted(sample.size, "order")
            taken.append(f"{money(cost)} for a {kind.label}, from {few}{orders}")
        costs.append(cost)
    said = f"The log's mean cost is used: {'; '.join(taken)}."
    warning = f"{said} {LOST_PRODUCTION}" if cost_failure is None else said
    return PlanCosts(costs[0], costs[1], (warning,), logged=True)


def _check_usable(name: str, sample: np.ndarray, kind: Kind, data: Histories) -> None:
    if sample.sum() > 0:
        return
    why = f"the log's mean cost of a {kind.label} is {number(sample.sum() / max(sample.size, 1))}"
    if not sample.size:
        why = f"the log has no cost of any {kind.label}"
    remedy = "Give it" + (
        ", or name a column of costs (--cost-column)" if data.cost is None else ""
    )
    raise ModelError(f"A plan needs {name} (--{name.replace('_', '-')}), as {why}. {remedy}.")


def _contradiction(
    cost_pm: float, cost_failure: float, pms: np.ndarray, repairs: np.ndarray
) -> tuple[str, ...]:
    if not (min(pms.size, repairs.size) > 1 and pms.sum() > 0 and repairs.sum() > 0):
        return ()
    typed, logged = cost_failure / cost_pm, repairs.mean() / pms.mean()
    of_a_pm, of_a_repair = _mean_draws(pms, repairs)
    dearer = np.mean(of_a_repair > typed * of_a_pm)
    if 0.025 < dearer < 0.975 or 1 / _CONTRADICTION < typed / logged < _CONTRADICTION:
        return ()
    reading = (
        "That is right only if the rest is lost production, or other costs that are not booked."
        if typed > logged
        else "So the plan may advise too little PM."
    )
    return (
        f"The costs given make a failure {number(typed, 3)} times as costly as a PM, but in the "
        f"log it is {number(logged, 2)} times ({money(repairs.mean())} against "
        f"{money(pms.mean())}). " + reading,
    )
