"""A stock of spares, and how it reads."""

import dataclasses
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxrepair._display import Result, Table, counted, listing, number, paragraph, sections
from jaxrepair.decisions.spares.demands import Demand
from jaxrepair.errors import ModelError

if TYPE_CHECKING:
    import pandas as pd

# `coverage` leaves out the stocks that are enough less often than this, or short less often.
_TAIL = 1e-4
_MOST_STOCKS = 2000


class Stock(NamedTuple):
    """Of one part. The names are those of `Spares`."""

    stock: int
    probability: float
    shortage: float
    mean: float
    variance: float
    planned: float
    poisson_stock: int | None


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Spares(Result):
    """The stock of spare parts that lasts until a horizon. `spares` makes one.

    With several parts, the figures here are of all parts together. The frame has a row for each.

    Attributes:
        stock: The least stock that is enough with the probability `level`. With several parts it is
            the sum of their stocks.
        probability: The probability that the stock is enough, or that no part runs out.
        shortage: The expected demand beyond the stock.
        mean, variance: The mean and the variance of the demand.
        planned: How much of the mean goes to planned replacements.
        poisson_stock: The stock that a Poisson demand with the same mean would need.
        modes: For each part by name, an object with those seven figures. It is empty if the model
            has no modes.
        draws: The number of simulated futures; None if the demand was computed.
        horizon, level: The terms that were given.
        systems: The number of systems that the stock is for.
        plug_in: Whether the stock leaves out the uncertainty of the parameters.
        assumptions: What was supposed of the future, such as its PM, in words.
        unit: The data's unit of time, or None.
        name: The name of the model.
        warnings: What to know before relying on the result, as sentences.
    """

    name: str
    horizon: float
    unit: str | None
    systems: int
    level: float
    stock: int
    probability: float
    shortage: float
    mean: float
    variance: float
    planned: float
    poisson_stock: int | None
    modes: dict[str, Stock]
    plug_in: bool
    draws: int | None
    assumptions: str
    warnings: tuple[str, ...]
    _demands: dict[str | None, Demand]
    _keys = ("horizon", "unit", "systems", "level", *Stock._fields, "plug_in", "draws")

    def coverage(self, mode: str | None = None) -> "pd.DataFrame":
        """Tabulate how well each likely stock would cover the demand.

        Args:
            mode: The part, which is needed if there are several.

        Returns:
            A frame of the `stock`, the `probability` that it is enough and the expected `shortage`.
        """
        if mode is None and len(self._demands) == 1:
            mode = next(iter(self._demands))
        if mode not in self._demands:
            remedy = f"Give one of {listing(self.modes)}" if self.modes else "Leave it out"
            raise ModelError(f"mode is {mode!r}, which this stock does not have. {remedy}.")
        demand = self._demands[mode]
        finite = demand.amounts[np.isfinite(demand.amounts)]
        low = demand.stock(min(_TAIL, self.level))
        high = min(demand.stock(max(1 - _TAIL, self.level)), finite[-1])
        # Of very many, the low ones are kept closer together, since a long tail is flat.
        stocks = np.arange(low, high + 1) if high - low < _MOST_STOCKS else _some(low, high)
        stocks = np.union1d(stocks, demand.stock(self.level))
        probabilities, shortages = zip(
            *((demand.enough(x), demand.shortage(x)) for x in stocks), strict=True
        )
        columns = stocks.astype(int), probabilities, shortages
        return Table(dict(zip(Stock._fields, columns, strict=False))).frame()

    def _tabulate(self) -> Table:
        rows: list[tuple] = [(name, *each) for name, each in self.modes.items()]
        rows = rows or [("all", *self._attributes(*Stock._fields).values())]
        return Table.of_rows(["mode", *Stock._fields], rows)

    def to_dict(self) -> dict[str, Any]:
        modes: Table | list = self._tabulate() if self.modes else []
        return self._document(model=self.name, modes=modes, assumptions=self.assumptions)

    def summary(self) -> str:
        title = f"Spares from {self.name}, for {counted(self.systems, 'system')}"
        return sections(paragraph(title), stock_table(self), paragraph(self.assumptions))


def _some(low: float, high: float) -> np.ndarray:
    return np.round(np.geomspace(low + 1, high + 1, _MOST_STOCKS)) - 1


def odds(probability: float) -> str:
    return (
        "over 99.99%"
        if probability > 0.9999
        else f"{100 * probability:.{3 + (probability > 0.99)}g}%"
    )


def stock_table(found: Spares) -> Table:
    """As it is shown, in text and in the report."""
    table, unit = found._tabulate(), f" {found.unit}" if found.unit else ""
    table = table.styled(columns={**table.columns, "sd": np.sqrt(table.columns["variance"])})
    shown = ["mode"] * bool(found.modes) + ["stock", "probability", "shortage", "mean", "sd"]
    together = f"The probability that all these stocks last is {odds(found.probability)}."
    return table.only(*shown, *["planned"] * bool(found.planned), "poisson_stock").styled(
        title=f"The stock that lasts the next {number(found.horizon, 6)}{unit} with a "
        f"probability of at least {100 * found.level:g}%:",
        note=together if len(found.modes) > 1 else "",
        headings={
            "mode": "part",
            "probability": "P(enough)",
            "shortage": "mean shortage",
            "mean": "mean demand",
            "planned": "used by PM",
            "poisson_stock": "Poisson's stock",
        },
        formats={"probability": odds, "shortage": lambda x: number(x, 2)},
    )
