"""Monte Carlo p-values, from all draws or from only as many as make the verdict clear.

Under the null the data are one more draw, so the number of draws that reach their statistic grows
as in Pólya's urn. That gives the exact chance of each point at which a run can stop. The p-value is
the chance of stopping with no greater a share of such draws, so it is valid at every level.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxrepair._checks import check_count
from jaxrepair._display import counted
from jaxrepair.inference.checks.hypotheses import SIGNIFICANT

# With fewer draws no p-value can be significant.
FEWEST_DRAWS = 19
USUAL_DRAWS = 499
# The verdict is looked at after 19, 39, 59... draws, at which the level is met exactly.
DRAWS_BETWEEN_LOOKS = FEWEST_DRAWS + 1
# A count is clear if a true p-value of SIGNIFICANT gives one as far out less often than this.
_DOUBT = 0.01


class Outcome(NamedTuple):
    """A Monte Carlo test in which `reached` of `draws` matched or beat the data."""

    p_value: float
    draws: int
    reached: int
    stopped_early: bool

    def describe(self, law: str) -> str:
        return f"{law}, {self.draws} draws" + (", stopped once clear" if self.stopped_early else "")

    def left_out(self, usable: np.ndarray, most: int) -> list[str]:
        """A warning of the draws without a maximum, from the positions of those that had one."""
        made = int(usable[self.draws - 1]) + 1 if self.stopped_early else most
        lost = f"{made - self.draws:,} of {counted(made, 'draw')} had no maximum and were left out."
        return [lost] if made > self.draws else []


class Stopping(NamedTuple):
    """How long a test draws: `most` times, or if `early` only until its verdict is clear.

    The methods take the number of usable draws so far, and `reached(n)`, which says how many of
    the first n match or beat the data. Draws beyond the first clear look have no effect, so it
    does not matter how many were made at once.
    """

    most: int
    early: bool

    @classmethod
    def of(cls, draws: int | None, most_draws: int = USUAL_DRAWS, least: int = 1) -> "Stopping":
        """From a call's arguments. Given `draws` are all made."""
        if draws is None:
            check_count("most_draws", most_draws, least)
            return cls(most_draws, early=True)
        check_count("draws", draws, least)
        return cls(draws, early=False)

    def clear_after(self, draws: int, reached: Callable[[int], int]) -> int | None:
        """The number of draws at the first look that is clear, if any is."""
        looks = range(FEWEST_DRAWS, min(draws + 1, self.most), DRAWS_BETWEEN_LOOKS)
        return next((n for n in looks if self.early and _is_clear(n)[reached(n)]), None)

    def outcome(self, draws: int, reached: Callable[[int], int]) -> Outcome:
        clear = self.clear_after(draws, reached)
        used = clear or draws
        count = int(reached(used))
        if not self.early:
            return Outcome((1 + count) / (1 + used), used, count, stopped_early=False)
        made, counts, chances = _endings(self.most if clear else used)
        p_value = chances[counts * used <= count * made].sum()
        # Rounding must not lift a p-value of exactly 0.05 above the level.
        return Outcome(round(float(p_value), 12), used, count, stopped_early=clear is not None)


@functools.lru_cache(maxsize=256)
def _is_clear(draws: int) -> np.ndarray:
    """For each count from 0 to `draws`."""
    from scipy.special import bdtr, bdtrc

    counts = np.arange(draws + 1)
    tails = bdtr(counts, draws, SIGNIFICANT), bdtrc(counts - 1, draws, SIGNIFICANT)
    return np.minimum(*tails) < _DOUBT


@functools.lru_cache(maxsize=16)
def _endings(most: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The draws and count at each point where a run can end, and its chance under the null."""
    running, endings = np.ones(1), []
    for draws in range(1, most + 1):
        rising = running * np.arange(1, draws + 1) / (draws + 1)
        running = np.append(running - rising, 0.0) + np.append(0.0, rising)
        if draws < most and draws % DRAWS_BETWEEN_LOOKS == FEWEST_DRAWS:
            counts = np.flatnonzero(_is_clear(draws))
            endings.append((np.full(counts.size, draws), counts, running[counts]))
            running[counts] = 0.0
    endings.append((np.full(most + 1, most), np.arange(most + 1), running))
    made, counts, chances = map(np.concatenate, zip(*endings, strict=True))
    return made, counts, chances
