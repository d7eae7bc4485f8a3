"""Events on their way from a table to `Histories`."""

import dataclasses
import functools
from collections.abc import Iterable
from typing import Any, Self

import numpy as np

from jaxrepair.data.histories import BLANKS
from jaxrepair.data.merging import Details
from jaxrepair.data.reading.cells.kinds import FAILURE, PM


@dataclasses.dataclass(frozen=True)
class Events:
    """One entry for each row of the table that is still in use, and for each added start or end.

    Attributes:
        position: The place in the table, or -1 for an added row.
        tick: Tells apart rows whose times are equal only because a tiny gap was rounded away.
        details: The part, the cost and the downtime of each, where the log has them.
    """

    system: np.ndarray
    time: np.ndarray
    kind: np.ndarray
    position: np.ndarray
    tick: np.ndarray
    details: Details = dataclasses.field(default_factory=dict)

    def __getitem__(self, chosen: Any) -> Self:
        if chosen.dtype == bool:
            if chosen.all():
                return self
            chosen = np.flatnonzero(chosen)
        return self._made_of(column.take(chosen) for column in self._columns)

    def adding(self, system: np.ndarray, time: np.ndarray, kind: int) -> Self:
        """These events and more of one kind, which have no row in the table."""
        if not system.size:
            return self
        tick = np.iinfo(np.int32).max if kind > PM else 0
        more: tuple[Any, ...] = (system, time, kind, -1, tick, *map(BLANKS.get, self.details))
        return self._made_of(
            np.append(column, np.broadcast_to(added, system.shape).astype(column.dtype))
            for column, added in zip(self._columns, more, strict=True)
        )

    def of_kind(self, kind: np.ndarray) -> Self:
        return dataclasses.replace(self, kind=kind.astype(np.int8, copy=False))

    def by_system(self) -> Self:
        """Each system's events together, in the order that they had."""
        if np.all(self.system[1:] >= self.system[:-1]):
            return self
        # NumPy sorts 16-bit keys in linear time.
        halves = (self.system.astype(np.uint16), (self.system >> 16).astype(np.uint16))
        return self[np.lexsort(halves if halves[1].any() else halves[:1])]

    def sorted(self) -> Self:
        """By system, then time, then kind. Only what is out of order costs a sort."""
        events = self.by_system()
        continues = ~events.first[1:]
        backward = continues & (events.time[1:] < events.time[:-1])
        level = continues & (events.time[1:] == events.time[:-1])
        suspect = np.append(level, False) | np.append(False, level)
        if backward.any():
            suspect |= np.isin(events.system, events.system[1:][backward], kind="table")
        part = events[np.flatnonzero(suspect)]
        order = np.lexsort((part.kind, part.tick, part.time, part.system))
        if np.all(order[1:] > order[:-1]):
            return events
        columns = [column.copy() for column in events._columns]
        for column, values in zip(columns, part._columns, strict=True):
            column[suspect] = values[order]
        return self._made_of(columns)

    @property
    def _columns(self) -> tuple[np.ndarray, ...]:
        return self.system, self.time, self.kind, self.position, self.tick, *self.details.values()

    def _made_of(self, columns: Iterable[np.ndarray]) -> Self:
        system, time, kind, position, tick, *rest = columns
        details = dict(zip(self.details, rest, strict=True))
        return type(self)(system, time, kind, position, tick, details)

    @functools.cached_property
    def first(self) -> np.ndarray:
        return np.append(True, self.system[1:] != self.system[:-1])[: self.system.size]

    @functools.cached_property
    def last(self) -> np.ndarray:
        return np.roll(self.first, -1)

    @functools.cached_property
    def step(self) -> np.ndarray:
        """The time since the system's previous event, or since zero."""
        step = self.time.copy()
        step[1:] -= self.time[:-1]
        step[self.first] = self.time[self.first]
        return step

    @functools.cached_property
    def is_work(self) -> np.ndarray:
        """Whether each is a failure or a PM."""
        return (self.kind == FAILURE) | (self.kind == PM)

    @functools.cached_property
    def tied(self) -> np.ndarray:
        """Whether each is at the same instant as the one before it."""
        same = (self.time[1:] == self.time[:-1]) & (self.tick[1:] == self.tick[:-1])
        return np.append(False, same) & ~self.first
