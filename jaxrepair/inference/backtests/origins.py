"""Where a log is cut, what was known at each cut, and which cut predicts each stretch of time."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, Self

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxrepair._checks import check_count
from jaxrepair._display import counted
from jaxrepair._memory import check_room
from jaxrepair.data.histories import NO_ACTION, Histories
from jaxrepair.data.stops import blanked, calendar_age
from jaxrepair.data.ties import untied
from jaxrepair.data.units import MICROSECONDS
from jaxrepair.errors import ModelError

_PerPiece = Int[np.ndarray, " pieces"]

# Unless the caller says otherwise, a third of the failures come before the first origin.
_SHARE_TO_LEARN, _FEWEST_TO_LEARN, FEWEST_TO_PREDICT = 3, 8, 5
# Each origin costs a fit to the rows, and cuts a piece from the open gap of every system.
_ROWS_REFITTED, _MORE_PIECES, _FEWEST_ORIGINS = 12_000, 1000, 4
# Two systems' clocks give one date as numbers that differ by less than this share.
_ROUNDING = 1e-13
_NUMBERS_IN_A_ROW = 16


@dataclasses.dataclass(frozen=True, eq=False)
class Origins:
    """The times at which a log is cut. Whatever happened up to and at a cut is known there.

    Attributes:
        data: The log, with no bare tie.
        cuts: On the common clock.
        zeros: Each system's time zero on that clock.
        epoch: The date at which that clock starts; None if it is the systems' own.
        pieces: The log, with a checkpoint wherever a cut falls within a gap.
        row: For each piece, the row of `data` that it is part of.
        known_at: The first origin at which the piece is known.
        predicted_at: The origin that predicts it; -1 if it is not predicted.
    """

    data: Histories
    cuts: Float[np.ndarray, " origins"]
    zeros: Float[np.ndarray, " systems"]
    epoch: np.datetime64 | None
    pieces: Histories
    row: _PerPiece
    known_at: _PerPiece
    predicted_at: _PerPiece

    @classmethod
    def of(cls, data: Histories, first: int | None, most: int | None) -> Self:
        """At most `most` origins, the earliest at failure number `first`."""
        data = jax.device_get(data)
        zeros, epoch = _calendar(data)
        zero = zeros[data.system]
        if epoch is not None and data.paused is not None:
            zero = zero + (calendar_age(data) - data.time)  # The calendar runs on during stops.
        begins, ends = zero + data.previous_time, zero + data.time
        slack = _ROUNDING * np.abs(ends) if epoch is not None else np.zeros(ends.size)
        cuts = _cuts(data, ends, slack, first, most)
        check_room(
            counted(cuts.size, "origin"), _NUMBERS_IN_A_ROW * cuts.size * data.num_rows, "origins"
        )
        known = np.searchsorted(cuts, ends - slack)
        data = untied(data, known == 0)
        opened = np.minimum(np.searchsorted(cuts, begins + slack, "right"), known)
        # Nobody knew at a cut how many of an interval's counted failures had come by then.
        splits = (known - opened) * (data.observed & (data.count is None))
        row = np.repeat(np.arange(data.num_rows), splits + 1)
        to_go = np.cumsum(splits + 1)[row] - 1 - np.arange(row.size)
        known_at = known[row] - to_go
        pieces = _stopped(_rows(data, row), to_go > 0, np.append(cuts, 0.0)[known_at] - zero[row])
        is_scored = data.observed & ((data.gap > 0) | data.failed)
        predicted_at = np.where(is_scored[row], opened[row] - 1 + splits[row] - to_go, -1)
        return cls(data, cuts, zeros, epoch, pieces, row, known_at, predicted_at)

    def __len__(self) -> int:
        return self.cuts.size

    def centred(self, centres: Mapping[str, float]) -> Self:
        """With these covariates measured from their centres."""

        def moved(data: Histories) -> Histories:
            covariates = {name: z - centres.get(name, 0.0) for name, z in data.covariates.items()}
            return dataclasses.replace(data, covariates=covariates)

        if not centres:
            return self
        return dataclasses.replace(self, data=moved(self.data), pieces=moved(self.pieces))

    def known(self, origin: int) -> Histories:
        """The log as it stood at an origin, with the systems that had entered it by then."""
        seen = self.known_at <= origin
        # Of a row's known pieces the last stands for all, as a gap is a difference of times.
        same_row = np.append(self.row[1:] == self.row[:-1], False)
        known = _rows(self.pieces, np.flatnonzero(seen & ~(same_row & np.roll(seen, -1))))
        system = np.cumsum(known.first, dtype=np.int32) - 1
        unlabelled: dict[str, Any] = {"start_dates": None, "cautions": (), "retired": ()}
        return dataclasses.replace(
            known, system=system, systems=range(system[-1] + 1), **unlabelled
        )

    def padded(self, origin: int) -> Histories:
        """`known`, with empty rows up to the length of the log, to run in the same programs."""
        known, place = self.known(origin), np.arange(self.data.num_rows)
        padded, real = _rows(known, place.clip(max=known.num_rows - 1)), place < known.num_rows
        padded = dataclasses.replace(padded, observed=padded.observed & real)
        return _stopped(padded, ~real, padded.time)

    @functools.cached_property
    def all_known(self) -> tuple[Histories, Int[np.ndarray, " origins+1"]]:
        """What each origin knew, padded and one after another, and where each begins."""
        size, systems = self.data.num_systems, range(len(self) * self.data.num_systems)
        parts = (
            dataclasses.replace(each, system=each.system + origin * size, systems=systems)
            for origin, each in enumerate(map(self.padded, range(len(self))))
        )
        joined = jax.tree.map(lambda *columns: np.concatenate(columns), *parts)
        return joined, self.data.num_rows * np.arange(len(self) + 1)

    @functools.cached_property
    def failures_known(self) -> Int[np.ndarray, " origins"]:
        found = np.bincount(self.known_at, self.pieces.failures, len(self) + 1)
        return np.cumsum(found)[:-1].astype(int)

    @functools.cached_property
    def predicted(self) -> Int[np.ndarray, " predicted"]:
        """The pieces that are predicted, in the order of the log."""
        return np.flatnonzero(self.predicted_at >= 0)

    def predicted_by(self, origin: int) -> Int[np.ndarray, " predicted"]:
        return np.flatnonzero(self.predicted_at == origin)

    def dates(self) -> list[str] | None:
        """The cuts in ISO 8601, if the clock is the calendar."""
        if self.epoch is None:
            return None
        seconds = np.round(self.cuts * MICROSECONDS[self.data.unit or "days"] / 1e6)
        return np.datetime_as_string(self.epoch + seconds.astype("m8[s]"), "m").tolist()


def _calendar(data: Histories) -> tuple[Float[np.ndarray, " systems"], np.datetime64 | None]:
    unit = data.unit or "days"
    if not data.start_dates or unit not in MICROSECONDS:
        return np.zeros(data.num_systems), None
    dates = np.array(list(data.start_dates), "M8[us]")
    return (dates - dates.min()).astype(float) / MICROSECONDS[unit], dates.min()


def _cuts(
    data: Histories, ends: np.ndarray, slack: np.ndarray, first: int | None, most: int | None
) -> Float[np.ndarray, " origins"]:
    """Every event from failure number `first` on, or else failures spaced by a constant factor."""
    total = data.num_failures
    if first is None:
        first = max(total // _SHARE_TO_LEARN, _FEWEST_TO_LEARN)
        if total < first + FEWEST_TO_PREDICT:
            raise ModelError(
                f"With only {counted(total, 'failure')} there are too few for a backtest, which "
                f"needs {first} to learn from and {FEWEST_TO_PREDICT} more to predict."
            )
    check_count("first", first)
    if first >= total:
        raise ModelError(
            f"first is {first}, but the data have {counted(total, 'failure')}, so none is left to "
            "predict. Give a smaller first (--first)."
        )
    if most is None:
        afforded = min(_ROWS_REFITTED // data.num_rows, _MORE_PIECES // data.num_systems)
        most = max(afforded, _FEWEST_ORIGINS)
    check_count("origins", most)

    order = np.argsort(ends, kind="stable")
    times, so_far = ends[order], np.cumsum(data.failures[order])
    # Events at one time are known together, so each stands for the last of them.
    last = np.flatnonzero(np.diff(times, append=np.inf) > slack[order])
    times, so_far = times[last], so_far[last]
    if so_far[np.searchsorted(so_far, first)] == total:
        raise ModelError(
            f"Failure number {first} came at the same time as the last, so none is left to "
            "predict. A backtest needs failures at several times."
        )
    chosen = np.arange(np.searchsorted(so_far, first), times.size - 1)
    if chosen.size > most:
        # Estimates move less as failures add up, so later origins lie further apart.
        counts = np.round(np.geomspace(first, total, most + 1)[:-1])
        chosen = np.unique(np.searchsorted(so_far, counts).clip(max=chosen[-1]))
    return times[chosen]


def _rows(data: Histories, index: np.ndarray) -> Histories:
    return jax.tree.map(lambda column: column[index], data)


def _stopped(data: Histories, where: Bool[np.ndarray, " rows"], time: np.ndarray) -> Histories:
    """With checkpoints at `time` in place of these rows."""
    return dataclasses.replace(
        blanked(data, where),
        time=np.where(where, time, data.time),
        failed=data.failed & ~where,
        action=np.where(where, NO_ACTION, data.action).astype(np.int32),
        rounding=data.rounding * ~where,
        count=None if data.count is None else data.count * ~where,
    )
