"""Whether predicted probabilities came true, from PIT values that are known to lie in ranges."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

_PerPrediction = Float[np.ndarray, " predictions"]
_PerLevel = Float[np.ndarray, " levels"]


class Pit(NamedTuple):
    """The predicted probability of a failure sooner than the one that came.

    A gap that was cut short, a tie and a count each leave a range for it. Under a true model it is
    uniform within that range, so spreading it evenly there adds no bias (Czado et al., 2009).
    """

    lower: _PerPrediction
    upper: _PerPrediction

    def drawn(self, uniform: _PerPrediction) -> _PerPrediction:
        return self.lower + uniform * (self.upper - self.lower)

    def share_below(self, levels: _PerLevel) -> tuple[_PerLevel, _PerLevel]:
        """The share of the values up to each level, and its standard error under a true model."""
        width, shares, spreads = self.upper - self.lower, [], []
        for level in levels:
            within = np.clip(level - self.lower, 0, width) / np.where(width > 0, width, 1.0)
            below = np.where(width > 0, within, self.lower <= level)
            shares.append(np.mean(below))
            # What a range hides of the outcome no longer varies.
            spreads.append(level * (1 - level) - np.mean(below * (1 - below)))
        return np.array(shares), np.sqrt(np.maximum(spreads, 0) / width.size)
