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
# Says whether the draws so far are enough.
Enough = Callable[[np.ndarray], bool]


class Outcome(NamedTuple):
    """A Monte Carlo test, in which `reached` of the draws in `sample` matched or beat the data."""

    p_value: float
    sample: np.ndarray
    reached: int = 0
    stopped_early: bool = False
    warnings: tuple[str, ...] = ()

    @property
    def draws(self) -> int:
        return len(self.sample)

    def describe(self, law: str) -> str:
        return f"{law}, {self.draws} draws" + (", stopped once clear" if self.stopped_early else "")


class Stopping(NamedTuple):
    """How long a test draws: `most` times, or if `early` only until its verdict is clear."""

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

    def run(
        self, simulate: Callable[[Enough | None], np.ndarray], reached: Callable[[np.ndarray], int]
    ) -> Outcome:
        """Draws past the first clear look have no effect, so `simulate` may make many at once.

        Args:
            simulate: Makes `most` draws, or enough. One that had no maximum holds a NaN.
            reached: How many of some draws match or beat the data.
        """

        def first_clear(draws: np.ndarray) -> int | None:
            usable = draws[_usable(draws)]
            looks = range(FEWEST_DRAWS, min(len(usable) + 1, self.most), DRAWS_BETWEEN_LOOKS)
            return next((n for n in looks if _is_clear(n)[reached(usable[:n])]), None)

        draws = simulate((lambda some: first_clear(some) is not None) if self.early else None)
        clear = first_clear(draws) if self.early else None
        kept = _usable(draws)[:clear]
        count, made = reached(draws[kept]), int(kept[-1]) + 1 if clear else len(draws)
        p_value = (1 + count) / (1 + kept.size)
        if self.early:
            lengths, counts, chances = _endings(self.most if clear else kept.size)
            # Rounding must not lift a p-value of exactly 0.05 above the level.
            p_value = round(float(chances[counts * kept.size <= count * lengths].sum()), 12)
        lost = f"{made - kept.size:,} of {counted(made, 'draw')} had no maximum and were left out."
        return Outcome(
            p_value, draws[kept], count, bool(clear), (lost,) if made > kept.size else ()
        )


def _usable(draws: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.isfinite(draws).reshape(len(draws), -1).all(axis=1))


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
