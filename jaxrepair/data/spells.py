"""Histories cut into spells: unbroken stretches of age, between renewals and holes."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxrepair.data.histories import Histories

_RowFlags = Bool[np.ndarray, " rows"]
# Stands for the infinite ln(end/start) of a spell from new, and gives no NaN when it is damped.
FROM_NEW = 1e100


class Spells(NamedTuple):
    """Every row lies in one spell. A hole in observation is a spell too, that is not `observed`.

    Attributes:
        start, end: The ages at a spell's two ends, counted from new or from the last renewal.
        spell: The spell of each row.
        life: For each row, the number of its stretch from one renewal to the next.
        previous_age, age: The ages at the two ends of each row's gap.
    """

    system: Int[np.ndarray, " spells"]
    start: Float[np.ndarray, " spells"]
    end: Float[np.ndarray, " spells"]
    observed: Bool[np.ndarray, " spells"]
    spell: Int[np.ndarray, " rows"]
    life: Int[np.ndarray, " rows"]
    previous_age: Float[np.ndarray, " rows"]
    age: Float[np.ndarray, " rows"]

    def total(self, values: Float[np.ndarray, " rows"]) -> Float[np.ndarray, " spells"]:
        return np.bincount(self.spell, values, self.end.size)

    def closing(self, failed: _RowFlags, *, with_ties: bool) -> _RowFlags:
        """The failures that ended their spells, and whose ages so say nothing of a trend.

        Of several at a spell's very end, that is the last alone, or `with_ties` all.
        """
        closing = failed & (self.age == self.end[self.spell])
        if not with_ties:
            rows = np.flatnonzero(closing)
            closing[rows] = np.diff(self.spell[rows], append=-1) != 0
        return closing


def is_pm(data: Histories) -> _RowFlags:
    """Whether each row's action is preventive."""
    return np.array([*data.preventive, False])[np.asarray(data.action)]


def cut_spells(
    data: Histories,
    renews: _RowFlags | bool,
    *,
    renew_at_zero: bool = True,
    each_row: bool = False,
    exact_gaps: bool = False,
    initial_age: float = 0.0,
) -> Spells:
    """Cut at each row that `renews` its system, and at both ends of each hole.

    Args:
        renew_at_zero: Whether a renewal at age zero cuts too, which leaves a spell of no length.
        each_row: Make every row a spell, as counted failures need.
        exact_gaps: Keep a tiny gap late in a history, which the clock would round away. Without
            it, rows at one time have exactly one age, which estimates with ties need.
        initial_age: Of each system until its first renewal.
    """
    first, observed, previous = data.first, np.asarray(data.observed), data.previous_time
    anew = first | np.roll(renews, 1)
    origin = np.maximum.accumulate(np.where(anew, np.arange(data.num_rows), 0))
    zero = previous[origin] - np.where(first[origin], initial_age, 0.0)
    previous_age = previous - zero
    age = previous_age + data.gap if exact_gaps else np.asarray(data.time) - zero
    if not renew_at_zero:
        anew &= first | (np.roll(age, 1) > 0)
    opens = anew | (observed != np.roll(observed, 1)) | each_row
    return Spells(
        system=np.asarray(data.system)[opens],
        start=previous_age[opens],
        end=age[np.roll(opens, -1)],
        observed=observed[opens],
        spell=np.cumsum(opens) - 1,
        life=np.cumsum(anew) - 1,
        previous_age=previous_age,
        age=age,
    )


def mean_gap(data: Histories) -> float:
    """The observed time for each failure."""
    return float(data.gap @ data.observed) / data.num_failures
