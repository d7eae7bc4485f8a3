"""What it costs to time PM in one way, under each draw of an average."""

from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Float

from jaxrepair.decisions.plans.plan_result import Curve, Range

ByDraw = Float[np.ndarray, " draws"]

# The least saving that the mean over all the draws' paths tells from none.
NOISE_OF_THE_MEAN = 0.005
# A date that moves with every failure is more trouble to keep, so it must save this much.
WORTH_A_MOVING_DATE = 0.01


class Timing(NamedTuple):
    """PM that is "periodic" or at an "age", at its best.

    Attributes:
        curve: The expected cost rate.
        period, rates: That with the least expected cost, or inf for none, and each draw's cost
            rate there.
        best, least: Each draw's own best period and its cost rate.
        near_best: Only where the curve would not give it.
    """

    name: str
    curve: Curve
    period: float
    rates: ByDraw
    best: ByDraw
    least: ByDraw
    near_best: Range | None = None
    availability: float | None = None

    def beats(self, periodic: "Timing") -> bool:
        return bool(self.rates.mean() < (1 - WORTH_A_MOVING_DATE) * periodic.rates.mean())


class Costed(Protocol):
    """Draws that can be costed under any period, with each one's model."""

    models: np.ndarray
    warnings: tuple[str, ...]

    def rates_at(self, period: float, timing: str) -> ByDraw: ...

    def at_its_best(self, timing: str) -> Timing: ...

    def age_may_beat(self, periodic: Timing) -> bool: ...

    def without_pm(self, period: float) -> tuple[float, ByDraw]:
        """A span from new to set this period against, and the cost rates over it."""
