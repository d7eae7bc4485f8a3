"""The maintenance histories of one system or a ragged fleet, as flat arrays."""

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, Self, TextIO

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxrepair._display import counted, number, paragraph
from jaxrepair._files import PathLike
from jaxrepair._precision import Values, is_traced, namespace
from jaxrepair.data.cautions import Caution, narrowed
from jaxrepair.data.labels import NO_ACTION, Labels
from jaxrepair.errors import DataError

if TYPE_CHECKING:
    import pandas as pd

NO_MODE = -1
NO_GROUP = "(blank)"
# The columns that describe an order, and what they hold on a row that is none.
BLANKS = {
    "mode": NO_MODE, "cost": np.nan, "downtime": np.nan, "still_down": False, "same_stop": False,
}  # fmt: skip
_LONGEST_NOTE = 600


class Histories(eqx.Module):
    """The events of one or more systems: one row for each, ordered by system and then by time.

    Each row closes a gap, which began at the system's previous row or at time zero. Every system
    has at least one row. This is a pytree, so it passes through `jit`, `vmap` and `grad`.
    Make one with `read`, `simulate`, `from_times` or `from_gaps`.

    The arrays have one value for each row. Those from `mode` on are None if the log lacks them.

    Attributes:
        time: The system's own clock at the row.
        failed: Whether the gap ended in a failure.
        action: The index in `actions` of what was done at the row; -1 for nothing, as at an end.
        system: The index in `systems` of the row's system.
        observed: False for a gap in which failures went unrecorded, as before a late entry.
        source_row: The row of the file or frame that the event came from.
        rounding: What a difference of `time` loses of each gap. It keeps a tiny gap exact late
            in a long history.
        count: The failures at unknown times within each gap, or None if all times are known.
        covariates: By name, the values that held during each gap and at its closing action.
        resolution: If set, a gap of zero means a failure somewhere within this much time.
        actions: The labels of the actions.
        preventive: For each of `actions`, whether it is preventive.
        systems: The labels of the systems.
        unit: The name of the unit of time, if it is known.
        start_dates: For data read from dates, each system's time zero in ISO 8601.
        notes: What was assumed, merged or left out in reading.
        cautions: Doubts about the data, each with a `code`, a `text` and the `systems` concerned.
            Every result repeats the texts among its warnings.
        retired: The labels of the systems that left service for good at their last row.
        mode: The index in `modes` of the part that failed or was serviced; -1 if none is named.
        modes: The labels of the parts, or modes of failure; empty if the log names none.
        groups: For each system, the kind of asset that it is, such as its site or make.
        downtime: How long the stop at the row lasted; NaN if that is unknown or nothing stopped.
        still_down: Whether that stop was unfinished when the log ended, and so lasted longer.
        cost: What the row's order cost; NaN if that is unknown or there was no order.
        same_stop: Whether the row is a further part in the same stop as the row before it. The
            first row of such a stop has all its downtime.
        paused: The downtime before the row that was taken out of `time`, so that the two add up
            to the age by the calendar.
        includes_downtime: Whether `time` still runs on during stops, as it does when a dated
            log's downtime was recognised but not named. `paused` then holds only the length of a
            stop at time zero, which has no row.

    Example:
        >>> data = jrp.Histories.from_times([120.0, 300.0, 410.0], end=500.0)
        >>> data.gap.tolist(), data.num_failures
        ([120.0, 180.0, 110.0, 90.0], 3)
    """

    time: Float[Values, " rows"]
    failed: Bool[Values, " rows"]
    action: Int[Values, " rows"]
    system: Int[Values, " rows"]
    observed: Bool[Values, " rows"]
    source_row: Int[Values, " rows"]
    rounding: Float[Values, " rows"]
    count: Int[Values, " rows"] | None = None
    covariates: dict[str, Float[Values, " rows"]] = eqx.field(default_factory=dict)
    resolution: float | None = eqx.field(static=True, default=None)
    actions: tuple[str, ...] = eqx.field(static=True, default=("failure",))
    preventive: tuple[bool, ...] = eqx.field(static=True, default=(False,))
    systems: Sequence[str | int] = eqx.field(static=True, default=(1,))
    unit: str | None = eqx.field(static=True, default=None)
    start_dates: tuple[str, ...] | None = eqx.field(static=True, default=None)
    notes: tuple[str, ...] = eqx.field(static=True, default=())
    cautions: tuple[Caution, ...] = eqx.field(static=True, default=())
    retired: tuple[str | int, ...] = eqx.field(static=True, default=())
    mode: Int[Values, " rows"] | None = None
    modes: tuple[str, ...] = eqx.field(static=True, default=())
    groups: tuple[str, ...] | None = eqx.field(static=True, default=None)
    downtime: Float[Values, " rows"] | None = None
    still_down: Bool[Values, " rows"] | None = None
    cost: Float[Values, " rows"] | None = None
    same_stop: Bool[Values, " rows"] | None = None
    paused: Float[Values, " rows"] | None = None
    includes_downtime: bool = eqx.field(static=True, default=False)

    @classmethod
    def from_times(cls, times: Float[Values, " events"], *, end: Values | None = None) -> Self:
        """Make one system's history from its failure times. It works inside `jit` and `grad`.

        Args:
            times: The ages at the failures, in order.
            end: The age at which observation ended; by default the last failure.
        """
        xp = namespace(times, end)
        time = xp.asarray(times, float)
        if time.ndim != 1 or (time.size == 0 and end is None):
            raise DataError("Give one system's events as a flat list; for a fleet use `read`.")
        failed = np.ones(time.size, bool)
        if end is not None:
            time, failed = xp.append(time, end), np.append(failed, False)
        if not is_traced(time):
            wrong = np.flatnonzero(~np.isfinite(time) | (np.diff(time, prepend=0.0) < 0))
            if wrong.size:
                raise DataError(
                    f"Row {wrong[0] + 1}: the time {time[wrong[0]]} is missing, negative or "
                    "before the previous one. Give times in order, and no negative gaps."
                )
        return cls(
            time=time,
            failed=failed,
            action=np.where(failed, 0, NO_ACTION).astype(np.int32),
            system=np.zeros(failed.size, np.int32),
            observed=np.ones(failed.size, bool),
            source_row=np.arange(1, failed.size + 1, dtype=np.int32),
            rounding=np.zeros(failed.size),
        )

    @classmethod
    def from_gaps(cls, gaps: Float[Values, " events"]) -> Self:
        """Make one system's history from its gaps. It works inside `jit` and `grad`.

        Args:
            gaps: The time to the first failure, and then the times between failures.
        """
        xp = namespace(gaps)
        gaps = xp.asarray(gaps, float)
        summed = cls.from_times(xp.cumsum(gaps, axis=-1))
        return dataclasses.replace(summed, rounding=gaps - summed.gap)

    def with_times(self, time: Float[Values, " rows"]) -> Self:
        """The same events at other times, for taking derivatives in the times.

        Args:
            time: The new time of each row.
        """
        time = namespace(time).asarray(time, float)
        return dataclasses.replace(self, time=time, rounding=np.zeros(time.shape))

    @property
    def first(self) -> Bool[Values, " rows"]:
        """Whether each row is its system's first."""
        return _beside_a_change(self.system, before=True)

    @property
    def last(self) -> Bool[Values, " rows"]:
        """Whether each row is its system's last."""
        return _beside_a_change(self.system, before=False)

    @property
    def previous_time(self) -> Float[Values, " rows"]:
        """The time at which each row's gap began."""
        xp = namespace(self.time, self.system)
        time = xp.asarray(self.time, float)
        return xp.where(self.first, 0.0, xp.concatenate([time[..., :1], time[..., :-1]], -1))

    @property
    def gap(self) -> Float[Values, " rows"]:
        """The time since the system's previous row, or since time zero."""
        xp = namespace(self.time, self.system, self.rounding)
        return xp.asarray(self.time, float) - self.previous_time + xp.asarray(self.rounding)

    @property
    def failures(self) -> Int[Values, " rows"]:
        """The number of failures that each row stands for."""
        return self.failed.astype(np.int32) + (0 if self.count is None else self.count)

    @property
    def offsets(self) -> Int[np.ndarray, " systems+1"]:
        """System i has the rows from `offsets[i]` up to `offsets[i + 1]`."""
        return np.append(np.flatnonzero(self.first), self.num_rows)

    @property
    def end(self) -> Float[np.ndarray, " systems"]:
        """The time to which each system was observed."""
        return np.asarray(self.time)[self.offsets[1:] - 1]

    @property
    def num_rows(self) -> int:
        """The number of rows, which counts PMs and ends as well as failures."""
        return self.time.shape[-1]

    @property
    def num_systems(self) -> int:
        """The number of systems."""
        return len(self.systems)

    @property
    def num_failures(self) -> int:
        """The number of failures of all systems together."""
        return int(np.sum(self.failures))

    def select(self, indices: Int[Values, " chosen"] | Sequence[int]) -> Self:
        """Some of the systems.

        Args:
            indices: Their positions in `systems`, in the order wanted. A position may be repeated.
        """
        chosen = np.arange(self.num_systems)[np.asarray(indices)]
        offsets = self.offsets
        lengths = np.diff(offsets)[chosen]
        system = np.repeat(np.arange(chosen.size, dtype=np.int32), lengths)
        rows = np.arange(system.size) + (offsets[chosen] - np.cumsum(lengths) + lengths)[system]
        labels = Labels(self.systems[index] for index in chosen)
        present = set(labels) if self.cautions or self.retired else ()
        return dataclasses.replace(
            jax.tree.map(lambda column: column[rows], self),
            system=system,
            systems=labels,
            start_dates=self.start_dates and Labels(self.start_dates[index] for index in chosen),
            groups=self.groups and Labels(self.groups[index] for index in chosen),
            cautions=narrowed(self.cautions, present),
            retired=Labels(label for label in self.retired if label in present),
        )

    def stack(self) -> Self:
        """One system per leading index, for `jax.vmap`.

        Every system is padded to the longest with rows that add nothing to a likelihood, so for
        a very ragged fleet prefer `fit_each`, which groups by length.
        """
        offsets = self.offsets
        rows = offsets[:-1, None] + np.arange(np.diff(offsets).max())
        real = rows < offsets[1:, None]
        padded = jax.tree.map(lambda column: column[np.minimum(rows, offsets[1:, None] - 1)], self)
        return dataclasses.replace(
            padded,
            failed=padded.failed & real,
            action=np.where(real, padded.action, NO_ACTION),
            system=np.zeros(rows.shape, np.int32),
            observed=padded.observed & real,
            rounding=padded.rounding * real,
            count=None if padded.count is None else padded.count * real,
            **{
                name: np.where(real, column, blank)
                for name, blank in BLANKS.items()
                if (column := getattr(padded, name)) is not None
            },
            systems=(1,),
            start_dates=None,
            groups=None,
            cautions=(),
            retired=(),
        )

    def to_frame(self) -> "pd.DataFrame":
        """A table with the columns system, time, event and action, then any others of the data.

        The others are count, mode, group, downtime, still_down, cost and the covariates.

        Besides failure, pm and end, an event is start (a late entry), resume (the end of a hole
        in observation), checkpoint (observation goes on) or retired (an end for good).
        """
        from jaxrepair.data.tabulating import as_frame

        return as_frame(self)

    def to_csv(self, path: PathLike | TextIO) -> None:
        """Write a CSV file, with every digit, that `read` turns into the same events.

        The actions, counts, parts, groups, costs and downtime are kept, and the systems' labels
        come back as text. Start dates are not written, and `read` needs `covariates`, `unit`,
        `resolution` and any `merge` again. Text that a spreadsheet would run as a formula gets an
        apostrophe in front, which `read` removes.

        Args:
            path: A file, which is never left half-written, or an open text stream.
        """
        from jaxrepair.data.tabulating import complete_frame
        from jaxrepair.data.writing import write_csv

        write_csv(complete_frame(self), path)

    def summary(self, *, full: bool = False) -> str:
        """The numbers of systems, failures and PMs, and then the notes from reading.

        Args:
            full: List every row that was merged or left out, however many there are.
        """
        planned = int(np.sum(~np.asarray(self.failed) & (np.asarray(self.action) != NO_ACTION)))
        shortest, longest = number(self.end.min(), 6), number(self.end.max(), 6)
        span = longest if shortest == longest else f"between {shortest} and {longest}"
        span = (
            f"{span} {self.unit}"
            if self.unit
            else f"{'time' if shortest == longest else 'times'} {span}"
        )
        headline = (
            f"{counted(self.num_systems, 'system')}, {counted(self.num_failures, 'failure')}, "
            f"{counted(planned, 'PM')}; observed to {span}."
        )
        notes = (f"Note: {note if full else _shortened(note)}" for note in self.notes)
        return "\n".join(map(paragraph, [headline, *notes]))

    def __repr__(self) -> str:
        if is_traced(self) or np.ndim(self.time) != 1:
            return f"Histories(time={np.shape(self.time)}, actions={self.actions})"
        systems, failures = counted(self.num_systems, "system"), self.num_failures
        return f"Histories({systems}, {counted(failures, 'failure')}, actions={self.actions})"


def _beside_a_change(system: Int[Values, " rows"], *, before: bool) -> Bool[Values, " rows"]:
    changes = system[..., 1:] != system[..., :-1]
    edge = np.ones((*changes.shape[:-1], 1), bool)
    return namespace(changes).concatenate([edge, changes] if before else [changes, edge], -1)


def _shortened(note: str) -> str:
    if len(note) <= _LONGEST_NOTE:
        return note
    kept = note[:_LONGEST_NOTE].rpartition(", ")[0] or note[:_LONGEST_NOTE]
    return f"{kept}, ...; summary(full=True) (--list-rows) gives the rest."
