"""Histories cut into the unbroken stretches of observation that classical tests assume."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxrepair.data.histories import Histories


class Windows(NamedTuple):
    """Stretches of observation, and the rows within them. Ages count from new or from a renewal.

    Attributes:
        truncated: Whether the window ends at a failure, whose age then says nothing of a trend.
        row, window, age: For each observed row, its position in the data, its window and its age.
        closing: Whether the row is the failure that truncates its window.
    """

    start: Float[np.ndarray, " windows"]
    end: Float[np.ndarray, " windows"]
    truncated: Bool[np.ndarray, " windows"]
    row: Int[np.ndarray, " observed"]
    window: Int[np.ndarray, " observed"]
    age: Float[np.ndarray, " observed"]
    closing: Bool[np.ndarray, " observed"]


def is_pm(data: Histories) -> Bool[np.ndarray, " rows"]:
    """Whether each row's action is preventive."""
    return np.array([*data.preventive, False])[np.asarray(data.action)]


def last_renewal(data: Histories, renews: Bool[np.ndarray, " rows"]) -> Float[np.ndarray, " rows"]:
    """For each row, the time of its system's latest earlier row that `renews`; zero if none."""
    anew = data.first | np.roll(renews, 1)
    return data.previous_time[np.maximum.accumulate(np.arange(data.num_rows) * anew)]


def windows_of(data: Histories, *, pm_renews: bool) -> Windows:
    renews, observed = is_pm(data) & pm_renews, np.asarray(data.observed)
    origin, row = last_renewal(data, renews), np.flatnonzero(observed)
    opens = (data.first | np.roll(renews | ~observed, 1))[row]
    window, age = np.cumsum(opens) - 1, (np.asarray(data.time) - origin)[row]
    end = age[np.roll(opens, -1)]
    at_end = np.flatnonzero(np.asarray(data.failed)[row] & (age == end[window]))
    closing = np.zeros(row.size, bool)
    closing[at_end[np.diff(window[at_end], append=-1) != 0]] = True
    truncated = np.bincount(window, closing, end.size) > 0
    start = (data.previous_time - origin)[row][opens]
    return Windows(start, end, truncated, row, window, age, closing)
