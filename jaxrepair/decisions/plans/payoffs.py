"""Whether one plan pays, and how much, under each draw of the parameters."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Shaped

from jaxrepair.decisions.plans.plan_result import Range

_Draws = Float[np.ndarray, " draws"]
_LIKELY = 0.1


class Payoff(NamedTuple):
    """The names are those of `Plan`. `median` is the share saved."""

    probability_pays: float
    saving_interval: Range
    median: float
    saving_span: float | None


def payoff(
    rates: _Draws,
    otherwise: _Draws,
    level: float,
    span: float | None,
    models: Shaped[np.ndarray, " draws"] | None = None,
) -> Payoff:
    """From the cost rates with the plan and without it. Where both run away, it saves nothing.

    Args:
        models: Each draw's. The interval then also holds that of each likely model. A log of
            serviced systems cannot tell models apart that differ widely without PM, so the
            mixture's own tails would cut off too much of whichever is true.
    """
    with np.errstate(all="ignore"):
        saved = np.nan_to_num(1 - rates / otherwise, nan=0.0, neginf=-1e300)
    each = [] if models is None else [saved[models == name] for name in np.unique(models)]
    likely = [saved, *(some for some in each if some.size >= _LIKELY * saved.size)]
    ends = np.array([np.quantile(some, [(1 - level) / 2, (1 + level) / 2]) for some in likely])
    interval = float(ends.min()), float(ends.max())
    return Payoff(float(np.mean(saved > 0)), interval, float(np.median(saved)), span)
