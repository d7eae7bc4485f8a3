"""The product-limit estimate of survival."""

import numpy as np
from jaxtyping import Bool, Float

_Ages = Float[np.ndarray, " spells"]
_Curve = Float[np.ndarray, " times"]


def kaplan_meier(
    entry: _Ages, exit_: _Ages, failed: Bool[np.ndarray, " spells"]
) -> tuple[_Curve, _Curve]:
    """The distinct ages at failure, and the survival just after each."""
    time, failures = np.unique(exit_[failed], return_counts=True)
    # A spell is at risk at its very start, where a tie puts its failure.
    entered = np.searchsorted(np.sort(np.where(entry > 0, entry, -1.0)), time)
    at_risk = np.maximum(entered - np.searchsorted(np.sort(exit_), time), failures)
    return time, np.cumprod(1 - failures / at_risk)
