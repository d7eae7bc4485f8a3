"""Histories as a sample of intervals, for methods that take every action as a renewal."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxrepair.data.histories import NO_ACTION, Histories
from jaxrepair.data.spells import cut_spells
from jaxrepair.errors import DataError
from jaxrepair.models.dynamics.rows import check_histories


class Intervals(NamedTuple):
    """Stretches from one action, or from new, to the next action or the end of the record.

    Attributes:
        complete: Whether the interval ended in a failure, rather than being cut short.
        unknown: How many more were left out because their start was not observed.
    """

    length: Float[np.ndarray, " intervals"]
    complete: Bool[np.ndarray, " intervals"]
    system: Int[np.ndarray, " intervals"]
    unknown: int


def intervals_of(data: Histories) -> Intervals:
    check_histories(data)
    if data.count is not None:
        raise DataError("The data count failures per interval, but this needs their times.")
    failed, gap = np.asarray(data.failed), np.asarray(data.gap)
    # A row with no action, such as a change of covariates, does not end an interval.
    closes = failed | (np.asarray(data.action) != NO_ACTION) | data.last
    index = cut_spells(data, closes).life
    length = np.bincount(index, gap)
    known = np.bincount(index, gap * ~np.asarray(data.observed)) == 0
    kept = known & (failed[closes] | (length > 0))
    system = np.asarray(data.system)[closes]
    return Intervals(length[kept], failed[closes][kept], system[kept], int(np.sum(~known)))
