"""The history of a series system: simulated from its parts, or pooled from their records."""

import dataclasses
import math
from typing import Literal

import numpy as np

from jaxrepair._checks import check_count, check_positive
from jaxrepair._display import counted, listing, number
from jaxrepair._memory import check_room
from jaxrepair._precision import float64
from jaxrepair._random import Seed, seed_number
from jaxrepair.data.histories import NO_ACTION, Histories
from jaxrepair.errors import DataError, ModelError
from jaxrepair.models.dynamics.rows import check_histories
from jaxrepair.theory.exact_laws import elementwise
from jaxrepair.theory.superposition.parts import Kind, Parts, kinds_of, life_at

Ends = Literal["respect", "ignore"]
_BLOCK = 8192
_MOST_EVENTS = 2e8


@float64
def simulate(
    parts: Parts,
    *,
    systems: int = 1,
    events: int | None = None,
    until: float | None = None,
    seed: Seed = 0,
) -> Histories:
    """Simulate series systems from new parts, each until `events` failures or the time `until`.

    A failed part is replaced by a new one, and the others are left as they are.

    Args:
        parts: A list with the life of each part: a baseline, or a renewal model or fit.
        systems: The number of systems.
        events: The number of failures of each system.
        until: The end of observation.
        seed: A whole number or a JAX key.

    Returns:
        `Histories` of the systems, which do not say which part failed.

    Example:
        >>> parts = [jrp.Weibull(100.0, 2.5)] * 3
        >>> jrp.superposition.simulate(parts, events=100).num_failures
        100
    """
    kinds = kinds_of(parts)
    check_count("systems", systems)
    check_room(f"{systems:,} systems", 4 * systems * sum(x.copies for x in kinds), "systems")
    if events is None and until is None:
        raise ModelError("Say when to stop: give events=, until= or both.")
    if events is not None:
        check_count("events", events)
    if until is not None:
        check_positive("until", until)
    end = math.inf if until is None else float(until)
    rate = sum(kind.copies / kind.mean for kind in kinds)
    horizon = min(end, math.inf if events is None else (events + 4 * events**0.5) / rate)
    if systems * horizon * rate > _MOST_EVENTS:
        raise ModelError(
            f"That would be about {systems * horizon * rate:.2g} failures, too many to hold. Ask "
            "for fewer, and check the time unit of until."
        )

    random = np.random.default_rng(seed_number(seed))
    clocks = [np.zeros((systems, kind.copies, 1)) for kind in kinds]
    while True:
        clocks = [_run_past(horizon, *each, random) for each in zip(kinds, clocks, strict=True)]
        times = np.sort(np.hstack([each[..., 1:].reshape(systems, -1) for each in clocks]))
        counts = np.minimum(np.sum(times <= horizon, axis=1), events or times.size)
        if horizon == end or np.all(counts == events):
            break
        horizon = min(end, 1.5 * horizon)

    # Every part has run past the horizon, so there is a column to spare for the end's row.
    lengths = counts + (counts != events)
    column = np.arange(lengths.max())
    kept = column < lengths[:, None]
    failed = (column < counts[:, None])[kept]
    return Histories(
        time=np.where(failed, times[:, : column.size][kept], end),
        failed=failed,
        action=np.where(failed, 0, NO_ACTION).astype(np.int32),
        system=np.repeat(np.arange(systems, dtype=np.int32), lengths),
        observed=np.ones(failed.size, bool),
        source_row=np.arange(1, failed.size + 1, dtype=np.int32),
        rounding=np.zeros(failed.size),
        systems=range(1, systems + 1),
    )


def _run_past(
    horizon: float, kind: Kind, clocks: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """The failure times of every copy of a part, continued until all have passed the horizon."""
    while (behind := horizon - clocks[..., -1].min()) >= 0:
        expected = behind / kind.mean
        size = (*clocks.shape[:2], math.ceil(expected + 3 * expected**0.5) + 1)
        lives = elementwise(life_at, (kind.life,), random.standard_exponential(size), block=_BLOCK)
        clocks = np.concatenate([clocks, clocks[..., -1:] + np.cumsum(lives, axis=-1)], axis=-1)
    return clocks


def pool(data: Histories, *, ends: Ends = "respect") -> Histories:
    """Merge the failures of all the systems into one history, as if they were parts in series.

    The systems' own clocks are laid side by side from zero. PMs and covariates are left out.

    Args:
        data: The histories.
        ends: "respect" keeps the span in which every system was observed. "ignore" keeps every
            failure, as Dijoux and Liu do; the failure rate then seems to fall as systems drop out.

    Returns:
        `Histories` of one system. Its `notes` say what was left out, and its `source_row` points
        back into the data.

    Example:
        >>> planes = jrp.datasets.load("boeing_three")
        >>> planes.num_failures, jrp.superposition.pool(planes).num_failures
        (51, 42)
    """
    check_histories(data)
    if ends not in ("respect", "ignore"):
        raise ModelError(f"ends is {ends!r}, but must be 'respect' or 'ignore'.")
    if data.count is not None:
        raise DataError("The data count failures per interval, but pooling needs their times.")
    time, failed = np.asarray(data.time, float), np.asarray(data.failed)
    unseen = ~np.asarray(data.observed) & (data.gap > 0)
    seen = np.cumsum(np.asarray(data.observed) & (data.gap > 0))
    before = np.append(0, seen)[data.offsets[:-1]][data.system]
    if (broken := np.flatnonzero(unseen & (seen > before))).size:
        raise DataError(
            f"Row {data.source_row[broken[0]]}: the record has a break, in which the pooled "
            "history would miss failures. Pool the stretches before and after it separately."
        )
    entries = np.zeros(data.num_systems)
    np.maximum.at(entries, np.asarray(data.system)[unseen], time[unseen])
    respect = ends == "respect"
    start, end = (entries.max(), data.end.min()) if respect else (entries.min(), data.end.max())
    if start >= end:
        raise DataError(
            f"There is no span in which all systems were observed: one record starts at "
            f"{number(start, 6)} and one ends at {number(end, 6)}. Pool a selection of them."
        )

    rows = np.flatnonzero(failed & (time <= end) & ((time > start) | (start == 0)))
    rows = rows[np.argsort(time[rows], kind="stable")]
    kept, entered = rows.size, int(start > 0)
    if entered:
        rows = np.append(np.flatnonzero(unseen & (time == start))[0], rows)
    if not kept or time[rows[-1]] < end:
        rows = np.append(rows, np.flatnonzero(data.last & (time == end))[0])
    position = np.arange(rows.size)
    is_failure = (position >= entered) & (position < entered + kept)
    pooled = dataclasses.replace(
        Histories.from_times(time[rows]),
        failed=is_failure,
        action=np.where(is_failure, 0, NO_ACTION).astype(np.int32),
        observed=position >= entered,
        source_row=np.asarray(data.source_row)[rows],
        resolution=data.resolution,
        unit=data.unit,
    )
    notes = _pooling_notes(data, entries, (start, end), data.num_failures - kept, respect)
    return dataclasses.replace(pooled, notes=(*data.notes, *notes))


def _pooling_notes(
    data: Histories, entries: np.ndarray, span: tuple[float, float], lost: int, respect: bool
) -> list[str]:
    notes, between = [], f"from {number(span[0], 6)} to {number(span[1], 6)}"
    if np.ptp(data.end) or np.ptp(entries):
        notes.append(
            f"The pooled history runs {between}, while every system was observed, which leaves "
            f"out {counted(lost, 'failure')}. ends='ignore' keeps all."
            if respect
            else f"The pooled history treats every system as observed {between}, though the "
            f"span common to all is from {number(entries.max(), 6)} to "
            f"{number(data.end.min(), 6)}. Outside it, failures are missing."
        )
    failed, action = np.asarray(data.failed), np.asarray(data.action)
    if planned := int(np.sum(~failed & (action != NO_ACTION))):
        notes.append(f"Pooling leaves out {counted(planned, 'PM')} of single systems.")
    if np.unique(action[failed]).size > 1:
        notes.append("Pooling treats all actions at failures as one kind.")
    if data.covariates:
        notes.append(f"Pooling leaves out the covariates {listing(data.covariates)}.")
    if len(set(data.start_dates or ())) > 1:
        notes.append("The systems began on different dates, and are pooled by age, not by date.")
    return notes
