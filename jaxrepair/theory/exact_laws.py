"""What the exact laws of WARA and of a superposition share: arguments, blocks and statistics."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrepair._compiling import compiled
from jaxrepair._precision import Values, is_traced, namespace
from jaxrepair.errors import ModelError
from jaxrepair.models.one_model import warn_caller

# Probabilities are exact to about 1e-15, so dividing by this one leaves eight digits.
_RARE = 1e-7


class Statistics(NamedTuple):
    """The usual summaries of a distribution, as a named tuple.

    Attributes:
        mean, variance: The mean and the variance.
        cv: The coefficient of variation, which is the standard deviation over the mean.
        skewness: The third central moment over the cube of the standard deviation.
        kurtosis: The fourth central moment over the squared variance; 3 for a normal distribution.
    """

    mean: Values
    variance: Values
    cv: Values
    skewness: Values
    kurtosis: Values

    @classmethod
    def from_central(cls, moments: Values, scale: Values = 1.0) -> "Statistics":
        """Return the summaries of a variable from its central moments.

        Args:
            moments: The mean and the next three central moments of the variable over `scale`.
            scale: The unit in which those were taken.
        """
        mean, variance, third, fourth = moments
        shape = (variance**0.5 / mean, third / variance**1.5, fourth / variance**2)
        return cls(scale * mean, scale**2 * variance, *shape)


def host(values: Values) -> Values:
    """NumPy values where there are values, since JAX would compile each later operation."""
    return values if is_traced(values) else np.asarray(values)[()]


def numbers(name: str, value: Values, *, least: float | None = None, whole: bool = False) -> Values:
    """`value` as floats, none of them missing; with `least`, finite and no smaller."""
    wanted = "a whole number" if whole else "a number"
    wanted += "" if least is None else f" of at least {least:g}"
    refusal = f"{name} is {{!r}}, but must be {wanted}, or an array of such."
    if is_traced(value):
        return namespace(value).asarray(value, float)
    try:
        array = np.asarray(value, float)
    except (TypeError, ValueError):
        raise ModelError(refusal.format(value)) from None
    right = ~np.isnan(array) if least is None else np.isfinite(array) & (array >= least)
    if not np.all(right & (array == np.floor(array) if whole else True)):
        raise ModelError(refusal.format(value))
    return array


def condition(shorter_than: Values, longer_than: Values) -> tuple[Values, Values]:
    """The lower and upper limits on the previous interval."""
    if shorter_than is None and longer_than is None:
        raise ModelError("Say what the previous interval was: give shorter_than= or longer_than=.")
    lower = numbers("longer_than", 0.0 if longer_than is None else longer_than, least=0)
    upper = numbers("shorter_than", math.inf if shorter_than is None else shorter_than)
    if not is_traced(lower, upper) and np.any(upper <= lower):
        raise ModelError(
            f"No interval is longer than {lower} and shorter than {upper}. Widen the condition."
        )
    return lower, upper


def check_not_rare(probability: Values) -> None:
    """Warn of, or refuse, a division by a probability that is known only absolutely."""
    if is_traced(probability) or np.all(probability >= _RARE):
        return
    if np.min(probability) < 1e-13:
        raise ModelError(
            "Such a previous interval has a probability below 1e-13, too small to condition on. "
            "Widen the condition, and check its time unit."
        )
    warn_caller(
        f"Such a previous interval has a probability of only {np.min(probability):.1g}, so the "
        f"result may be off by {1e-15 / np.min(probability):.0g}. Widen the condition."
    )


def elementwise(
    function: Callable[..., Values], shared: tuple[Any, ...], *arrays: Values, block: int
) -> Values:
    """`function(*shared, *scalars)` over broadcast arrays; its own axes, if any, come last.

    Values go through in blocks of one size, so that one compiled program serves every shape.
    """
    xp = namespace(arrays)
    arrays = tuple(xp.broadcast_arrays(*arrays))
    shape, size = arrays[0].shape, arrays[0].size
    if is_traced(shared, arrays):
        values = _mapped(function, shared, [array.ravel() for array in arrays], block)
    else:
        blocks = max(1, -(-size // block))
        padded = [np.resize(array, (blocks, block)) for array in arrays]
        pieces = [_mapped(function, shared, list(x), block) for x in zip(*padded, strict=True)]
        values = namespace(pieces).concatenate([host(piece) for piece in pieces])[:size]
    return values.reshape(shape + values.shape[1:])[()]


@compiled
def _mapped(
    function: Callable[..., Values], shared: tuple[Any, ...], columns: list[Values], block: int
) -> Values:
    one = functools.partial(function, *shared)
    if columns[0].size <= block:
        return jax.vmap(one)(*columns)
    return jax.lax.map(jax.checkpoint(lambda row: one(*row)), columns, batch_size=block)
