"""What becomes of the parts, costs and downtimes of orders that are merged into one stop."""

from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxrepair.data.histories import NO_MODE

# Columns that describe orders, by their names in `Histories`.
Details = dict[str, np.ndarray]
_Indices = Int[np.ndarray, " orders"]


class Merged(NamedTuple):
    """The orders that stay, stop by stop.

    Attributes:
        kept: Their indices.
        lead: For each, the index of the order that stands for its whole stop.
        details: Their own, with those of the orders that were merged into them.
    """

    kept: Int[np.ndarray, " kept"]
    lead: Int[np.ndarray, " kept"]
    details: Details


def merge_orders(
    stop: _Indices,
    time: Float[np.ndarray, " orders"],
    failed: Bool[np.ndarray, " orders"],
    details: Details,
    *,
    by_mode: bool,
    clock_runs: bool,
) -> Merged:
    """Of each stop keep the first failure, or else the first PM; or `by_mode` that of each part.

    Args:
        stop: Never falls, nor does `time` within a stop. It has the unit of the downtime.
        clock_runs: Whether `time` goes on during a stop, and so tells how far orders overlap.
    """
    stop = np.cumsum(np.diff(stop, prepend=stop[0] - 1) != 0) - 1
    order = np.lexsort((~failed, stop))
    lead = order[np.diff(stop[order], prepend=-1) != 0]
    if not details:
        return Merged(lead, lead, {})
    merged: Details = {}
    kept, target = lead, stop
    if "mode" in details:
        mode = _modes_of_blanks(stop, failed, details["mode"], order, lead)
        if by_mode:
            key = stop * (int(mode.max()) + 2) + mode + 1
            _, firsts, inverse = np.unique(key[order], return_index=True, return_inverse=True)
            kept, target = order[np.sort(firsts)], np.empty_like(stop)
            target[order] = np.argsort(np.argsort(firsts))[inverse]
        merged["mode"] = mode[kept]
    follows = kept != lead[stop[kept]]
    if follows.any():
        merged["same_stop"] = follows
    if "cost" in details:
        merged["cost"] = _total(details["cost"], target)
    if "downtime" in details:
        lasted = _total(_not_yet_covered(stop, time, details["downtime"], clock_runs), stop)
        merged["downtime"] = np.where(follows, np.nan, lasted[stop[kept]])
        merged["still_down"] = (np.bincount(stop, details["still_down"]) > 0)[stop[kept]] & ~follows
    return Merged(kept, lead[stop[kept]], merged)


def running(
    how: Literal["cummax", "cumsum"], values: np.ndarray, group: np.ndarray
) -> Float[np.ndarray, " rows"]:
    """The greatest value so far, or the sum so far, within each group."""
    import pandas as pd

    return np.asarray(getattr(pd.Series(values).groupby(group, sort=False), how)(), float)


def _modes_of_blanks(
    stop: _Indices, failed: np.ndarray, mode: _Indices, order: _Indices, lead: np.ndarray
) -> _Indices:
    """Beside a failure, an order that names no part is taken to be about the part that failed.

    Among PMs alone it stays blank, since a PM that names no part is one of the whole system.
    """
    named = order[(failed & (mode != NO_MODE))[order]][::-1]
    part = np.full(lead.size, NO_MODE, mode.dtype)
    part[stop[named]] = mode[named]
    return np.where(mode == NO_MODE, part[stop], mode)


def _total(values: np.ndarray, group: _Indices) -> np.ndarray:
    """The sum of what is known in each group, or NaN if nothing is."""
    known = np.bincount(group, ~np.isnan(values)) > 0
    return np.where(known, np.bincount(group, np.nan_to_num(values)), np.nan)


def _not_yet_covered(
    stop: _Indices, time: np.ndarray, downtime: np.ndarray, clock_runs: bool
) -> np.ndarray:
    """The part of each order's downtime that the earlier orders of its stop leave."""
    opens = np.diff(stop, prepend=-1) != 0
    if not clock_runs:  # Orders at one reading of a meter are taken to run side by side.
        opens |= np.diff(time, prepend=np.nan) != 0
    group = np.cumsum(opens) - 1
    begins = time - time[opens][group]
    covered = np.roll(running("cummax", begins + np.nan_to_num(downtime), group), 1)
    return (downtime - np.where(opens, 0.0, covered - begins).clip(0)).clip(0)
