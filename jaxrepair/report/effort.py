"""How much work each step of an analysis may do, so that it ends soon on any data.

Costs are in seconds of one core, reckoned from the size of the data and the kind of model. No
clock is read, so a seed gives the same analysis on every machine.
"""

from jaxrepair._parallel import cores
from jaxrepair.data.histories import Histories
from jaxrepair.inference.averaging.average_result import Average
from jaxrepair.inference.checks.sequential import DRAWS_BETWEEN_LOOKS, FEWEST_DRAWS, USUAL_DRAWS
from jaxrepair.inference.mle.fit_record import FitRecord
from jaxrepair.inference.mle.search.problems import build_problem, size_for
from jaxrepair.inference.space import Space

FOR_FITS, FOR_INTERVALS, FOR_THE_CHECK, FOR_A_PLOT = 90.0, 15.0, 20.0, 3.0
FOR_THE_BACKTEST = 90.0
# The check may take this many times its allowance, rather than be left out.
_OVERDRAFT = 3.0

# For one row, as measured on 3,000 to 100,000 rows and 1 to 16 parameters with all cores busy.
_GRID_POINT, _NEWTON_STEP_PER_PARAMETER_PAIR, _SIMULATING = 0.09e-6, 0.022e-6, 1.5e-6
# Smaller models share a program with room for five parameters.
_LEAST_PARAMETERS, _WITH_FRAILTY, _STEPS_ON_ALL_ROWS = 5, 1.7, 2
# Long data are explored on a sample, which settles the matter most of the time.
_ROWS_EXPLORED_WHOLE, _SHARE_EXPLORED = 16_384, 1 / 8
# Refits of simulated data took this many times the steps of the fit itself.
_REFIT = 1.5
_SEARCHES_IN_A_PROFILE = 12
# A long log is cut at a few origins, which together hold about three times its rows.
_FITS_IN_A_BACKTEST = 3

# Up to this many rows, memory allows all steps at once, and their compilations overlap.
_ROWS_SIDE_BY_SIDE, _THREADS = 50_000, 16


def threads_for(data: Histories) -> int:
    return _THREADS if data.num_rows <= _ROWS_SIDE_BY_SIDE else min(cores(), _THREADS)


def _of_a_search(space: Space, rows: int, explored: float, steps: int | None = None) -> float:
    """`steps` are Newton's, if a like search has counted them."""
    problem = build_problem(space, size_for(rows))
    points = int(problem.size)
    if steps is None:
        # A plain Weibull has a closed form at each point of the grid; all else takes a step.
        steps = 0 if problem.baseline_free else points
    step = _NEWTON_STEP_PER_PARAMETER_PAIR * max(len(space.free), _LEAST_PARAMETERS) ** 2
    step *= _WITH_FRAILTY if space.structure.has_frailty else 1
    return explored * (points * _GRID_POINT + steps * step) + rows * _STEPS_ON_ALL_ROWS * step


def of_a_fit(space: Space, data: Histories, steps: int | None = None) -> float:
    rows = data.num_rows
    explored = min(rows, _ROWS_EXPLORED_WHOLE + _SHARE_EXPLORED * rows)
    return _of_a_search(space, rows, explored, steps)


def of_a_profile(fit: FitRecord, name: str) -> float:
    """That of one parameter's interval. Away from the maximum a sample settles little."""
    rows, rest = fit.data.num_rows, fit.space.holding({name: fit.params[name]})
    return _SEARCHES_IN_A_PROFILE * _of_a_search(rest, rows, rows)


def affords_a_backtest(average: Average) -> bool:
    fits = sum(of_a_fit(fit.space, fit.data) for fit in average.fits.values())
    return _FITS_IN_A_BACKTEST * fits <= FOR_THE_BACKTEST


def most_points(fit: FitRecord, name: str) -> int:
    """The points that a plot of a profile can afford, after finding its range."""
    return int(_SEARCHES_IN_A_PROFILE * (FOR_A_PLOT / of_a_profile(fit, name) - 1))


def most_draws(fit: FitRecord) -> int | None:
    """The refits that the check of fit can afford; None if too few for a test."""
    cost = _REFIT * of_a_fit(fit.space, fit.data, int(fit.solution.iterations))
    afforded = FOR_THE_CHECK / (cost + _SIMULATING * max(fit.data.num_rows, fit.data.num_failures))
    if afforded * _OVERDRAFT < FEWEST_DRAWS:
        return None
    looks = int(afforded + 1) // DRAWS_BETWEEN_LOOKS
    return min(max(looks * DRAWS_BETWEEN_LOOKS - 1, FEWEST_DRAWS), USUAL_DRAWS)


class Allowance:
    """What is left of a step's seconds."""

    def __init__(self, seconds: float) -> None:
        self._left = seconds

    def covers(self, cost: float, *, needed: bool = False) -> bool:
        """Spend `cost`, if that much is left or the work is needed anyway."""
        spent = needed or cost <= max(self._left, 0.0)
        self._left -= cost if spent else 0.0
        return spent
