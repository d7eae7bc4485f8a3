"""A fleet as a power-law process sees it: spells of observed age, with sufficient statistics."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from jaxrepair.data.histories import Histories
from jaxrepair.data.spells import FROM_NEW, Spells

# Stands for the zero ln(end/start) of a spell that has no length, so that its logarithm is finite.
NO_LENGTH = 1e-100


class Tallies(NamedTuple):
    """The sufficient statistics of each spell, ordered by unit.

    Attributes:
        unit: Which system, or pool of systems, the spell belongs to.
        log_end, growth: ln(end) and ln(end/start), of the ages at its two ends.
        timed, log_sum: The number of failures at known ages, and the sum of their logarithms.
        closing: How many of those fall on its very end, and so presumably ended it.
        counted: The number of failures at unknown ages.
    """

    unit: np.ndarray
    log_end: np.ndarray
    growth: np.ndarray
    timed: np.ndarray
    log_sum: np.ndarray
    closing: np.ndarray
    counted: np.ndarray

    @property
    def failures(self) -> np.ndarray:
        return self.timed + self.counted

    @property
    def firsts(self) -> np.ndarray:
        return np.flatnonzero(np.diff(self.unit, prepend=-1))

    def total(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.unit, values)

    def pooled(self, systems: int) -> "Tallies":
        """Each run of this many systems as one unit."""
        return self._replace(unit=self.unit // systems)

    def repeated(self, copies: int) -> "Tallies":
        units = self.unit + (self.unit[-1] + 1) * np.arange(copies)[:, None]
        return Tallies(units.ravel(), *(np.tile(column, copies) for column in self[1:]))

    def without_closing(self) -> "Tallies":
        return self._replace(
            timed=self.timed - self.closing,
            log_sum=self.log_sum - self.closing * self.log_end,
            closing=np.zeros_like(self.closing),
        )

    def of_observed_units(self) -> tuple["Tallies", np.ndarray]:
        """Only the units that were observed for some time, numbered anew, and their old numbers."""
        present = np.unique(self.unit[self.growth > NO_LENGTH])
        kept = np.isin(self.unit, present)
        renumbered = self._replace(unit=np.searchsorted(present, self.unit))
        return Tallies(*(column[kept] for column in renumbered)), present


def tally_spells(data: Histories, spells: Spells) -> Tallies:
    """With each system as a unit. A hole, or a spell of no length, stays only for its failures.

    A failure at age zero has no power-law density, so it is left out unless the data have a
    resolution, in which case it is put halfway through that.
    """
    earliest = (data.resolution or 0.0) / 2

    def log_of(age: np.ndarray) -> np.ndarray:
        return np.log(np.where(age > 0, age, earliest or 1.0))

    timed = np.asarray(data.failed) & ((spells.age > 0) | (earliest > 0))
    span, late = spells.end - spells.start, spells.start > 0
    growth = np.where(late, np.log1p(span / np.where(late, spells.start, 1.0)), FROM_NEW)
    watched = spells.observed & (span > 0)
    every = Tallies(
        unit=spells.system.astype(int),
        log_end=log_of(spells.end),
        growth=np.where(watched, growth, NO_LENGTH),
        timed=spells.total(timed).astype(int),
        log_sum=spells.total(timed * log_of(spells.age)),
        closing=spells.total(spells.closing(timed, with_ties=True)).astype(int),
        counted=spells.total(data.failures - data.failed).astype(int),
    )
    return Tallies(*(column[watched | (every.timed > 0)] for column in every))


def log_increments(
    log_end: np.ndarray, growth: np.ndarray, shape: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """ln(end^shape - start^shape), and its first two derivatives in the shape."""
    share = -np.expm1(-shape * growth)
    pull = growth * (1 - share) / share
    return shape * log_end + np.log(share), log_end + pull, -pull * growth / share


class Terms(NamedTuple):
    """The two functions of the shape that make a unit's likelihood, each with two derivatives.

    With Λ(t) = rate·t^shape and n failures, the log-likelihood is
    n·ln(rate) + timing - rate·exp(exposure).
    """

    timing: tuple[np.ndarray, np.ndarray, np.ndarray]
    exposure: tuple[np.ndarray, np.ndarray, np.ndarray]


class Units:
    """The likelihood of each unit, with ages as fractions of its oldest so that none overflows."""

    def __init__(self, spells: Tallies) -> None:
        self.spells = spells
        self.log_top = np.maximum.reduceat(spells.log_end, spells.firsts)
        self.failures, self.timed = spells.total(spells.failures), spells.total(spells.timed)
        self._log_end = spells.log_end - self.log_top[spells.unit]
        self._log_sum = spells.total(spells.log_sum) - self.timed * self.log_top
        self._has_counts = bool(spells.counted.any())
        self._constant = -self.timed * self.log_top - spells.total(gammaln(spells.counted + 1))

    def terms(self, shape: np.ndarray) -> Terms:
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
