"""Each system's record at a glance: where it begins and ends, by age and by date."""

import dataclasses
import functools
import itertools
from collections.abc import Iterable

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxrepair.data.histories import NO_ACTION, Histories
from jaxrepair.data.labels import Labels
from jaxrepair.data.stops import paused_at_end
from jaxrepair.data.units import DAY, MICROSECONDS

Flags = Bool[np.ndarray, " systems"]
Numbers = Float[np.ndarray, " systems"]
Counts = Int[np.ndarray, " systems"]


@dataclasses.dataclass
class Records:
    """Found only when asked for, since most logs raise few of the questions.

    A date is a time since the first system was new, in the unit of the data.
    """

    data: Histories

    @functools.cached_property
    def _offsets(self) -> Int[np.ndarray, " systems+1"]:
        return self.data.offsets

    @property
    def first(self) -> Counts:
        """Each system's first row."""
        return self._offsets[:-1]

    @functools.cached_property
    def last(self) -> Counts:
        """Each system's last row."""
        return self._offsets[1:] - 1

    @functools.cached_property
    def end(self) -> Numbers:
        return np.asarray(self.data.time)[self.last]

    @functools.cached_property
    def is_event(self) -> Bool[np.ndarray, " rows"]:
        """Whether each row is a failure or a PM."""
        return np.asarray(self.data.action) != NO_ACTION

    @functools.cached_property
    def failures(self) -> Counts:
        return np.add.reduceat(np.asarray(self.data.failures), self.first)

    @property
    def is_dated(self) -> bool:
        return bool(self.data.start_dates) and (self.data.unit or "days") in MICROSECONDS

    @property
    def day(self) -> float:
        return DAY / self._microseconds

    @property
    def _microseconds(self) -> float:
        return MICROSECONDS[self.data.unit or "days"]

    @functools.cached_property
    def _new(self) -> np.ndarray:
        return np.array(list(self.data.start_dates or ()), "M8[us]")

    @functools.cached_property
    def zero(self) -> Numbers:
        """The date on which each system was new."""
        return (self._new - self._new.min()).astype(float) / self._microseconds

    @functools.cached_property
    def paused(self) -> Numbers:
        """The downtime that each system's clock has left out by its end."""
        return paused_at_end(self.data)

    @functools.cached_property
    def end_date(self) -> Numbers:
        return self.zero + self.end + self.paused

    @functools.cached_property
    def log_end(self) -> float:
        """The last date in the log."""
        return float(np.max(self.end_date))

    @functools.cached_property
    def shortfall(self) -> Numbers:
        """How long before the end of the log each record stops; zero without a calendar."""
        if not self.is_dated:
            return np.zeros(self.end.size)
        short = self.log_end - self.zero - self.end - self.paused
        return np.where(short > 1e-12 * self.log_end, short, 0.0)

    def spelled(self, date: float) -> str:
        seconds = np.timedelta64(round(date * self._microseconds / 1e6), "s")
        return str(np.datetime_as_string(self._new.min() + seconds, "D"))

    def labels(self, chosen: Flags) -> tuple[str | int, ...]:
        return Labels(itertools.compress(self.data.systems, chosen.tolist()))

    def among(self, labels: Iterable[str | int]) -> Flags:
        if not (wanted := set(labels)):
            return np.zeros(self.data.num_systems, bool)
        return np.array([label in wanted for label in self.data.systems])

    def under(self, code: str) -> Flags:
        """The systems that a caution of this code names."""
        return self.among(
            x for each in self.data.cautions if each.code == code for x in each.systems
        )
