"""Whether one plan pays, and how much, under each draw of the parameters."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxrepair.decisions.plans.plan_result import Range
from jaxrepair.inference.bayes.draws.summaries import hpd

_Draws = Float[np.ndarray, " draws"]


class Payoff(NamedTuple):
    """The names are those of `Plan`. `median` is the share saved."""

    probability_pays: float
    saving_interval: Range
    median: float
    saving_span: float | None


def payoff(rates: _Draws, otherwise: _Draws, level: float, span: float | None) -> Payoff:
    """From the cost rates with the plan and without it. Where both run away, it saves nothing."""
    with np.errstate(all="ignore"):
        saved = np.nan_to_num(1 - rates / otherwise, nan=0.0, neginf=-1e300)
    # A saving has a ceiling and a loss has none, so equal tails would cut off likely savings.
    return Payoff(float(np.mean(saved > 0)), hpd(saved, level), float(np.median(saved)), span)
