"""A fleet as a power-law process sees it: spells of observed age, with sufficient statistics."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from jaxrepair._precision import Values
from jaxrepair.data.histories import Histories
from jaxrepair.data.spells import is_pm, last_renewal

# Stands for the infinite ln(end/start) of a spell from new, and gives no NaN when it is damped.
FROM_NEW = 1e12
# Likewise for the zero of a spell that has no length.
NO_LENGTH = 1e-100


class Spells(NamedTuple):
    """Unbroken stretches of observation between PMs, ordered by unit.

    Attributes:
        unit: Which system, or pool of systems, the spell belongs to. None is skipped.
        log_end, growth: ln(end) and ln(end/start), of the ages at its two ends.
        timed, log_sum: The number of failures at known ages, and the sum of their logarithms.
        closing: How many of those fall on its very end, and so presumably ended it.
        counted: The number of failures at unknown ages.
    """

    unit: Values
    log_end: Values
    growth: Values
    timed: Values
    log_sum: Values
    closing: Values
    counted: Values

    @property
    def failures(self) -> Values:
        return self.timed + self.counted

    @property
    def firsts(self) -> Values:
        return np.flatnonzero(np.diff(self.unit, prepend=-1))

    def total(self, values: Values) -> Values:
        return np.bincount(self.unit, values)

    def pooled(self, systems: int) -> "Spells":
        """Each run of this many systems as one unit."""
        return self._replace(unit=self.unit // systems)

    def repeated(self, copies: int) -> "Spells":
        units = self.unit + (self.unit[-1] + 1) * np.arange(copies)[:, None]
        return Spells(units.ravel(), *(np.tile(column, copies) for column in self[1:]))

    def without_closing(self) -> "Spells":
        return self._replace(
            timed=self.timed - self.closing,
            log_sum=self.log_sum - self.closing * self.log_end,
            closing=np.zeros_like(self.closing),
        )


def failure_ages(data: Histories) -> Values:
    """The time since the last PM, or since new, at each row."""
    return np.asarray(data.time) - last_renewal(data, is_pm(data))


def spells_of(data: Histories) -> tuple[Spells, Values]:
    """The spells, and the positions of the systems that have any.

    A failure at age zero has no power-law density, so it is left out unless the data have a
    resolution, in which case it is put halfway through that.
    """
    origin, observed = last_renewal(data, is_pm(data)), np.asarray(data.observed)
    start, end = data.previous_time - origin, np.asarray(data.time) - origin
    counted = np.zeros(data.num_rows, int) if data.count is None else np.asarray(data.count)
    age = np.where(end > 0, end, (data.resolution or 0.0) / 2)
    timed = np.asarray(data.failed) & (age > 0)
    begins = data.first | (origin != np.roll(origin, 1)) | (observed != np.roll(observed, 1))
    firsts = np.flatnonzero(begins | (data.count is not None))
    lasts = np.append(firsts[1:], data.num_rows) - 1
    log_age = np.log(np.where(age > 0, age, 1.0))
    closing = timed & (end == np.repeat(end[lasts], lasts - firsts + 1))

    def sums(values: Values) -> Values:
        return np.add.reduceat(values * 1, firsts)

    span, start = end[lasts] - start[firsts], start[firsts]
    growth = np.where(start > 0, np.log1p(span / np.where(start > 0, start, 1.0)), FROM_NEW)
    system, watched = np.asarray(data.system)[firsts], observed[firsts] & (span > 0)
    present = np.unique(system[watched])
    # A spell of no length stays only for the failures that it holds.
    kept = (watched | (sums(timed) > 0)) & np.isin(system, present)
    columns = (
        np.searchsorted(present, system),
        log_age[lasts],
        np.where(watched, growth, NO_LENGTH),
        *map(sums, (timed, timed * log_age, closing, counted)),
    )
    return Spells(*(column[kept] for column in columns)), present


def log_increments(log_end: Values, growth: Values, shape: Values) -> tuple[Values, Values, Values]:
    """ln(end^shape - start^shape), and its first two derivatives in the shape."""
    share = -np.expm1(-shape * growth)
    pull = growth * (1 - share) / share
    return shape * log_end + np.log(share), log_end + pull, -pull * growth / share


class Terms(NamedTuple):
    """The two functions of the shape that make a unit's likelihood, each with two derivatives.

    With Λ(t) = rate·t^shape and n failures, the log-likelihood is
    n·ln(rate) + timing - rate·exp(exposure).
    """

    timing: tuple[Values, Values, Values]
    exposure: tuple[Values, Values, Values]


class Units:
    """The likelihood of each unit, with ages as fractions of its oldest so that none overflows."""

    def __init__(self, spells: Spells) -> None:
        self.spells = spells
        self.log_top = np.maximum.reduceat(spells.log_end, spells.firsts)
        self.failures, self.timed = spells.total(spells.failures), spells.total(spells.timed)
        self._log_end = spells.log_end - self.log_top[spells.unit]
        self._log_sum = spells.total(spells.log_sum) - self.timed * self.log_top
        self._has_counts = bool(spells.counted.any())
        self._constant = -self.timed * self.log_top - spells.total(gammaln(spells.counted + 1))

    def terms(self, shape: Values) -> Terms:
        """At one shape for each unit."""
        spells, total = self.spells, self.spells.total
        value, slope, bend = log_increments(self._log_end, spells.growth, shape[spells.unit])
        timing = (
            self.timed * np.log(shape) + (shape - 1) * self._log_sum + self._constant,
            self.timed / shape + self._log_sum,
            -self.timed / shape**2,
        )
        if self._has_counts:
            more = [total(spells.counted * each) for each in (value, slope, bend)]
            timing = (timing[0] + more[0], timing[1] + more[1], timing[2] + more[2])
        if value.size == shape.size:
            return Terms(timing, (value, slope, bend))
        weight = np.exp(value)
        whole = np.maximum(total(weight), 1e-300)
        mean = total(weight * slope) / whole
        spread = total(weight * (bend + (slope - mean[spells.unit]) ** 2)) / whole
        return Terms(timing, (np.log(whole), mean, spread))
