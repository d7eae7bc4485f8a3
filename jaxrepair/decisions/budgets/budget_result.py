"""A budget, and how it reads."""

import dataclasses
import math
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from jaxrepair._display import Result, Table, counted, number, paragraph, sections
from jaxrepair.inference.nonparametric.stop_kinds import abridged

if TYPE_CHECKING:
    import pandas as pd


def money(value: float | None) -> str:
    """To three digits, which is more than any budget deserves."""
    if value is None or not math.isfinite(value):
        return "no limit" if value == math.inf else "-"
    value = float(f"{value:.3g}")
    return f"{value:,.0f}" if 100 <= abs(value) < 1e15 else number(value)


def money_formats(*columns: str) -> dict[str, Any]:
    return dict.fromkeys(columns, money)


@dataclasses.dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Budget(Result):
    """What the orders of all systems together will cost within a horizon. `budget` makes one.

    Its frame is `kinds`.

    Attributes:
        mean: The expected total. It is None where a few futures with very many orders would decide
            it.
        median: The median of the total.
        lower, upper: The band that holds the total with the probability `level`.
        total_draws: The simulated totals, for any other quantile.
        horizon, level: The terms that were given.
        systems: The number of systems that the budget is for.
        plug_in: Whether the band leaves out the uncertainty of the parameters.
        assumptions: What was supposed of the future, such as its PM, in words.
        unit: The data's unit of time, or None.
        name: The name of the model.
        warnings: What to know before relying on the result, as sentences.
    """

    name: str
    horizon: float
    unit: str | None
    systems: int
    mean: float | None
    median: float
    lower: float
    upper: float
    level: float
    plug_in: bool
    total_draws: Float[np.ndarray, " draws"]
    assumptions: str
    warnings: tuple[str, ...]
    _kinds: Table
    _observed_kinds: Table | None
    _keys = (
        *("horizon", "unit", "systems", "mean", "median", "lower", "upper"),
        *("level", "plug_in", "assumptions"),
    )

    @property
    def kinds(self) -> "pd.DataFrame":
        """A row for each kind of order ahead: its number, its cost each and its cost in all."""
        return self._kinds.frame()

    @property
    def observed_kinds(self) -> "pd.DataFrame | None":
        """A row for each kind of order in the log: its counts, and its mean cost."""
        return None if self._observed_kinds is None else self._observed_kinds.frame()

    def _tabulate(self) -> Table:
        return self._kinds

    def to_dict(self) -> dict[str, Any]:
        return self._document(
            model=self.name, kinds=self._kinds, observed_kinds=self._observed_kinds
        )

    def summary(self) -> str:
        span = " ".join(filter(None, [number(self.horizon, 6), self.unit]))
        centre = f"a median of {money(self.median)}" if self.mean is None else money(self.mean)
        return sections(
            paragraph(f"Budget from {self.name}, for {counted(self.systems, 'system')}"),
            paragraph(
                f"Within the next {span} of running, expect {centre} in all, with a "
                f"{100 * self.level:g}% band of {money(self.lower)} to {money(self.upper)}."
            ),
            *tables_of(self),
            paragraph(self.assumptions),
        )


def tables_of(budget: Budget) -> list[Table]:
    """What lies ahead by kind of order, then what the log had."""
    return [budget._kinds] + (
        [] if budget._observed_kinds is None else [abridged(budget._observed_kinds)]
    )
