"""The posterior of any function of the model."""

import dataclasses
from collections.abc import Callable

import jax
import numpy as np
from jaxtyping import ArrayLike, Float

from jaxrepair._checks import check_level
from jaxrepair._display import Result, Table
from jaxrepair._precision import float64
from jaxrepair.errors import ModelError
from jaxrepair.inference.bayes.draws.summaries import describe
from jaxrepair.inference.space import Space
from jaxrepair.models.processes import Process

_COLUMNS = ("mean", "sd", "median", "mode", "lower", "upper")


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class DerivedPosterior(Result):
    """The posterior of a function of the model. `Posterior.of` makes one.

    Each summary has the shape of the function's value.

    Attributes:
        samples: The function's value under each draw, with leading axes of chains and draws.
        mean, sd, median: The posterior's mean, standard deviation and median.
        mode: The peak of a kernel estimate of its density.
        lower, upper: The highest-density interval.
        level: The probability that the interval holds.
        warnings: How often the function was undefined or infinite, if it ever was.
    """

    samples: Float[np.ndarray, "chains draws ..."]
    mean: np.ndarray
    sd: np.ndarray
    median: np.ndarray
    mode: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    level: float
    warnings: tuple[str, ...]

    _keys = (*_COLUMNS, "level")

    def _tabulate(self) -> Table:
        return Table(self._attributes(*_COLUMNS))

    def summary(self) -> str:
        title = (
            f"Posterior of a function of the model; {100 * self.level:g}% highest-density intervals"
        )
        columns = {"element": range(np.size(self.mean)), **self._tabulate().columns}
        return Table(columns, title=title).text()


def derive(
    function: Callable[[Process], ArrayLike],
    space: Space,
    draws: Float[np.ndarray, "chains draws free"],
    level: float,
) -> DerivedPosterior:
    check_level(level)
    values = _evaluate(function, space, draws.reshape(-1, draws.shape[-1]))
    rows = [describe(column, level) for column in values.reshape(len(values), -1).T]
    columns = {key: np.reshape([x[key] for x in rows], values.shape[1:])[()] for key in _COLUMNS}
    warnings = tuple(
        f"The function is {what} in {100 * share:.3g}% of the draws, so {consequence}."
        for what, share, consequence in (
            ("undefined", np.isnan(values).mean(), "it has no mean, median or interval"),
            ("infinite", np.isinf(values).mean(), "it has no finite mean"),
        )
        if share
    )
    samples = values.reshape(*draws.shape[:2], *values.shape[1:])
    return DerivedPosterior(samples, **columns, level=level, warnings=warnings)


@float64
def _evaluate(
    function: Callable[[Process], ArrayLike], space: Space, draws: np.ndarray
) -> np.ndarray:
    def at(values: jax.Array | np.ndarray) -> ArrayLike:
        return function(space.model_at(values))

    try:
        results = jax.lax.map(at, draws)
    except Exception:
        # The function needs plain numbers. A fault of its own comes up again here.
        results = [at(values) for values in draws]
    else:
        if isinstance(results, tuple | list):
            results = np.stack(results, axis=1)
    try:
        if results is not None and np.asarray(results).dtype != object:
            return np.asarray(results, float)
    except (TypeError, ValueError):
        pass
    raise ModelError("The function must return a number or an array of numbers.")
