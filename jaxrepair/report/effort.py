"""How much work each step of an analysis may do, so that it ends soon on any data.

Costs are in seconds of one core, reckoned from the size of the data and the kind of model. No
clock is read, so a seed gives the same analysis on every machine.
"""

from jaxrepair._parallel import cores
from jaxrepair.data.histories import Histories
from jaxrepair.inference.checks.sequential import DRAWS_BETWEEN_LOOKS, FEWEST_DRAWS, USUAL_DRAWS
from jaxrepair.inference.space import Space

FOR_FITS, FOR_INTERVALS, FOR_THE_CHECK, FOR_A_PLOT = 60.0, 15.0, 15.0, 4.0

_SEARCHES_IN_A_PROFILE = 12
# Up to this many rows, memory allows all steps at once, and their compilations overlap.
_ROWS_SIDE_BY_SIDE, _THREADS = 50_000, 16


def threads_for(data: Histories) -> int:
    return _THREADS if data.num_rows <= _ROWS_SIDE_BY_SIDE else min(cores(), _THREADS)


def of_a_fit(space: Space, data: Histories) -> float:
    return 3e-6 * max(data.num_rows, data.num_failures) * max(len(space.free) / 3, 1) ** 2


def of_a_profile(space: Space, data: Histories) -> float:
    """That of one parameter's interval."""
    return _SEARCHES_IN_A_PROFILE * of_a_fit(space, data)


def most_draws(space: Space, data: Histories) -> int | None:
    """The refits that the check of fit can afford; None if too few for a test."""
    afforded = int(FOR_THE_CHECK / of_a_fit(space, data))
    draws = min((afforded + 1) // DRAWS_BETWEEN_LOOKS * DRAWS_BETWEEN_LOOKS - 1, USUAL_DRAWS)
    return draws if draws >= FEWEST_DRAWS else None


class Allowance:
    """What is left of a step's seconds."""

    def __init__(self, seconds: float) -> None:
        self._left = seconds

    def covers(self, cost: float, *, needed: bool = False) -> bool:
        """Spend `cost`, if that much is left or the work is needed anyway."""
        spent = needed or cost <= max(self._left, 0.0)
        self._left -= cost if spent else 0.0
        return spent
