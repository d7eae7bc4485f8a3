"""The Anderson-Darling test that each system's intervals are Weibull, with unknown parameters."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxrepair._checks import check_count, check_level
from jaxrepair._display import Result, Table, counted, listing
from jaxrepair._random import Seed, seed_number
from jaxrepair.data.histories import Histories
from jaxrepair.errors import DataError
from jaxrepair.inference.power_law.maxima import best_shapes
from jaxrepair.inference.series.interval_samples import intervals_of

_PerSystem = Float[np.ndarray, " systems"]
_FEWEST = 3
# The statistic's null law has all but reached its limit at this many intervals.
_LARGEST_SIMULATED = 500
_DRAWS_AT_ONCE = 1000
_COLUMNS = ("intervals", "scale", "shape", "statistic", "p_value")


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class WeibullTest(Result):
    """For each system, the Weibull fitted to its complete intervals, and a test of that fit.

    The arrays have an entry for each system, which is NaN if it was not tested.

    Attributes:
        systems: The systems' labels.
        intervals: The number of complete intervals.
        scale, shape: The fitted Weibull.
        statistic: The Anderson-Darling statistic A².
        p_value: The p-value, which allows for the estimated parameters.
        draws: The number of simulated samples behind each p-value.
        conclusion: What the tests say, in words.
        warnings: The systems and intervals that were left out.
    """

    systems: Sequence[str | int]
    intervals: _PerSystem
    scale: _PerSystem
    shape: _PerSystem
    statistic: _PerSystem
    p_value: _PerSystem
    draws: int
    conclusion: str
    warnings: tuple[str, ...]
    _keys = ("draws", "conclusion")

    def _tabulate(self) -> Table:
        return Table(
            {"system": list(self.systems)} | self._attributes(*_COLUMNS),
            index=True,
            title="Anderson-Darling test for Weibull intervals, with estimated parameters",
            note=f"{self.conclusion} The p-values come from {counted(self.draws, 'draw')}, with a "
            f"standard error of at most {0.5 / self.draws**0.5:.1g}.",
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the result as plain values, with a record for each system."""
        return self._document(systems=self._tabulate())


def anderson_darling(
    data: Histories, *, draws: int = 10_000, seed: Seed = 0, level: float = 0.95
) -> WeibullTest:
    """Test, system by system, that the times between failures are a sample from some Weibull.

    Each p-value comes from simulated samples, each of which is refitted. Tables for known
    parameters would make it several times too large.

    Args:
        data: The histories.
        draws: The number of simulated samples.
        seed: A whole number or a JAX key.
        level: The conclusion rejects a Weibull where the p-value is below 1 - level.

    Returns:
        A `WeibullTest`.

    Example:
        >>> planes = jrp.datasets.load("boeing_three")
        >>> print(jrp.superposition.anderson_darling(planes, draws=999).shape.round(2))
        [1.24 1.65 1.35]
    """
    check_count("draws", draws)
    seed = seed_number(seed)
    check_level(level)
    found = intervals_of(data)
    usable = found.complete & (found.length > 0)
    sizes = np.bincount(found.system[usable], minlength=data.num_systems)
    results = np.full((4, data.num_systems), np.nan)
    nulls: dict[int, np.ndarray] = {}
    for index, sample in enumerate(np.split(found.length[usable], np.cumsum(sizes)[:-1])):
        if sample.size < _FEWEST or np.ptp(sample) <= 1e-9 * sample.max():
            continue
        scale, shape, statistic = np.ravel(_fit_and_measure(np.log(sample)[None]))
        size = min(sample.size, _LARGEST_SIMULATED)
        if size not in nulls:
            nulls[size] = _null_statistics(size, draws, seed)
        results[:, index] = scale, shape, statistic, (1 + np.sum(nulls[size] >= statistic))
    scale, shape, statistic, p_value = *results[:3], results[3] / (1 + draws)
    if not nulls:
        raise DataError(
            f"No system has {_FEWEST} times between failures that differ, which the test needs."
        )

    def named(chosen: np.ndarray) -> str:
        return listing(data.systems[index] for index in np.flatnonzero(chosen).tolist())

    warnings = []
    if skipped := named(np.isnan(statistic)):
        warnings.append(f"Not tested, for want of {_FEWEST} intervals that differ: {skipped}.")
    if cut := int(np.sum(~found.complete)) + found.unknown:
        warnings.append(
            f"The test leaves out {counted(cut, 'interval')} not seen from start to failure. Long "
            "intervals are the likeliest to be cut short, so the scales lean low."
        )
    if ties := int(np.sum(found.complete & ~usable)):
        warnings.append(
            f"The test leaves out {counted(ties, 'interval')} of length zero, which no Weibull has."
        )
    rejected, young = named(p_value < 1 - level), named(shape <= 1)
    conclusion = (
        f"At the {100 * (1 - level):.3g}% level, a Weibull is "
        + (f"rejected for {rejected}. " if rejected else "not rejected for any system. ")
        + (f"The shape is at most 1 for {young}, so " if young else "Every shape is above 1, so ")
        + ("not all parts wear out as WARA supposes." if young else "the parts seem to wear out.")
    )
    return WeibullTest(
        data.systems, sizes, scale, shape, statistic, p_value, draws, conclusion, tuple(warnings)
    )


def _null_statistics(size: int, draws: int, seed: int) -> np.ndarray:
    # With both parameters refitted, the statistic has the same law under every Weibull.
    random = np.random.default_rng([seed, size])
    batches = np.diff([*range(0, draws, _DRAWS_AT_ONCE), draws])
    return np.concatenate([_fit_and_measure(-random.gumbel(size=(n, size)))[2] for n in batches])


def _fit_and_measure(logs: Float[np.ndarray, "samples size"]) -> tuple[np.ndarray, ...]:
    """The maximum-likelihood scale and shape of samples given as logarithms, and their A²."""
    logs = np.sort(logs)
    top, spread = logs[:, -1:], logs.std(axis=1, keepdims=True)
    # In these units the shape is near π/√6, however alike the intervals are.
    logs = (logs - top) / spread

    def slopes(shape: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        weights = np.exp(shape[:, None] * logs)
        first, second = (np.average(x, axis=1, weights=weights) for x in (logs, logs**2))
        return 1 / shape + logs.mean(axis=1) - first, first**2 - second - 1 / shape**2

    shape = best_shapes(slopes, np.full(len(logs), np.pi / 6**0.5))[:, None]
    log_level = np.log(np.mean(np.exp(shape * logs), axis=-1, keepdims=True))
    hazard = np.exp(np.maximum(shape * logs - log_level, -700.0))
    size = logs.shape[-1]
    terms = np.log(-np.expm1(-hazard)) - hazard[..., ::-1]
    statistic = -size - terms @ (2 * np.arange(size) + 1.0) / size
    return np.exp(top + spread * log_level / shape)[:, 0], (shape / spread)[:, 0], statistic
