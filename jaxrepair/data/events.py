"""Events on their way from a table to `Histories`."""

import dataclasses
from typing import Any, Self

import numpy as np

from jaxrepair.data.kinds import FAILURE, PM


@dataclasses.dataclass(frozen=True)
class Events:
    """One entry for each row of the table that is still in use, and for each added start or end.

    Attributes:
        position: The place in the table, or -1 for an added row.
        tick: Tells apart rows whose times are equal only because a tiny gap was rounded away.
    """

    system: np.ndarray
    time: np.ndarray
    kind: np.ndarray
    position: np.ndarray
    tick: np.ndarray

    def __getitem__(self, chosen: Any) -> Self:
        if chosen.dtype == bool and chosen.all():
            return self
        return type(self)(*(column[chosen] for column in vars(self).values()))

    def adding(self, system: np.ndarray, time: np.ndarray, kind: int) -> Self:
        """These events and more of one kind, which have no row in the table."""
        if not system.size:
            return self
        tick = np.iinfo(np.int32).max if kind > PM else 0
        more = (system, time, kind, -1, tick)
        return type(self)(
            *(
                np.append(column, np.broadcast_to(added, system.shape).astype(column.dtype))
                for column, added in zip(vars(self).values(), more, strict=True)
            )
        )

    def sorted(self) -> Self:
        """By system, then time, then kind."""
        keys = (self.kind, self.tick, self.time, self.system)
        in_order = np.ones(max(self.time.size - 1, 0), bool)
        for key in keys:
            in_order = (key[1:] > key[:-1]) | ((key[1:] == key[:-1]) & in_order)
        return self if in_order.all() else self[np.lexsort(keys)]

    @property
    def first(self) -> np.ndarray:
        return np.diff(self.system, prepend=-1) != 0

    @property
    def last(self) -> np.ndarray:
        return np.diff(self.system, append=-1) != 0

    @property
    def is_work(self) -> np.ndarray:
        """Whether each is a failure or a PM."""
        return (self.kind == FAILURE) | (self.kind == PM)

    @property
    def tied(self) -> np.ndarray:
        """Whether each is at the same instant as the one before it."""
        same = (self.time == np.roll(self.time, 1)) & (self.tick == np.roll(self.tick, 1))
        return same & ~self.first
