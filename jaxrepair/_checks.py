"""The options that many calls share: their checks, and what a level means."""

import math
import numbers
import statistics

from jaxrepair.errors import ModelError


def check_level(level: float) -> None:
    if isinstance(level, str | None) or not 0 < level < 1:
        raise ModelError(f"level is {level}, but must lie between 0 and 1. For 95%, give 0.95.")


def normal_quantile(level: float) -> float:
    """The z for which ±z holds `level` of a standard normal."""
    return statistics.NormalDist().inv_cdf((1 + level) / 2)


def check_count(name: str, value: object, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ModelError(f"{name} is {value!r}, but must be a whole number of at least {least}.")


def check_positive(name: str, value: float) -> None:
    if isinstance(value, str | None) or not 0 < value < math.inf:
        raise ModelError(f"{name} is {value}, but must be a finite number above zero.")
