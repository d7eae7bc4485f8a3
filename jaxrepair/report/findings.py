"""What an analysis holds, for the text and the page that tell it. `analysis.py` makes one."""

import dataclasses
from typing import Any

from jaxrepair.data.histories import Histories
from jaxrepair.decisions.forecasts.forecast_result import Forecast
from jaxrepair.decisions.plans.plan_result import Plan
from jaxrepair.errors import JaxrepairError
from jaxrepair.inference.averaging.average_result import Average
from jaxrepair.inference.averaging.candidates import Candidate
from jaxrepair.inference.backtests.backtest_result import Backtest
from jaxrepair.inference.checks.goodness import GoodnessOfFit
from jaxrepair.inference.checks.hypotheses import HypothesisTest
from jaxrepair.inference.fits import Fit
from jaxrepair.inference.mle.comparison import Comparison
from jaxrepair.inference.mle.fit_record import Intervals
from jaxrepair.inference.nonparametric.mean_cumulative import MeanCumulative
from jaxrepair.inference.power_law.fleet_result import Heterogeneity


@dataclasses.dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Findings:
    """The result of each step. Users meet it as an `Analysis`, which explains the fields."""

    name: str
    data: Histories
    level: float
    seed: int
    trend: HypothesisTest | None = None
    mcf: MeanCumulative | None = None
    heterogeneity: Heterogeneity | None = None
    comparison: Comparison | None = None
    fit: Fit | None = None
    average: Average | None = None
    intervals: dict[str, Intervals] = dataclasses.field(default_factory=dict)
    goodness: GoodnessOfFit | None = None
    forecast: Forecast | None = None
    backtest: Backtest | None = None
    plan: Plan | None = None
    plans: dict[str, Plan] = dataclasses.field(default_factory=dict)
    skipped: dict[str, str] = dataclasses.field(default_factory=dict)
    _kinds: dict[str, Candidate] = dataclasses.field(default_factory=dict)
    _notes: tuple[str, ...] = ()
    # The safer reading of the data, if the findings rest on it, and the verdict as they stood.
    _safer: Histories | None = None
    _verdict_as_read: str | None = None
    _safer_is_alike: bool = False

    @property
    def wear(self) -> dict[str, Any] | None:
        """The `verdict`, "rising", "falling" or "unsettled", and the `probability` of a rise."""
        if self.average is None:
            return None
        return {"verdict": self.average.wear_verdict, "probability": self.average.wear_probability}

    @property
    def warnings(self) -> tuple[str, ...]:
        """The caveats of what the conclusions rest on, but for the cautions that lead them."""
        models = self.average or self.comparison
        parts = (models, self.trend, self.goodness, self.forecast, self.plan)
        found = [text for part in parts if part is not None for text in part.warnings]
        leading = {each.text for each in analysed(self).cautions}
        return tuple(text for text in dict.fromkeys([*self._notes, *found]) if text not in leading)


def analysed(found: Findings) -> Histories:
    """The data as the steps took them."""
    return found.data if found._safer is None else found._safer


def verdict_as_read(found: Findings) -> str | None:
    """On wear, if the findings rest on a safer reading."""
    return found._verdict_as_read


def safer_is_alike(found: Findings) -> bool:
    """Whether there was a safer reading, which found much the same."""
    return found._safer_is_alike


def kinds(found: Findings) -> dict[str, Candidate]:
    """By name, what each model that was tried supposes."""
    return found._kinds


def tied(found: Findings) -> tuple[Fit, ...]:
    return found.comparison.tied if found.comparison else ()


def fit_step(model: str) -> str:
    """The key in `skipped`."""
    return f"fit of {model}"


def plan_step(model: str) -> str:
    """The key in `skipped`."""
    return f"plan under {model}"


def reason_for(error: Exception) -> str:
    """Why a step, or a plot, is missing."""
    if isinstance(error, JaxrepairError):
        return str(error)
    return f"This is a fault in jaxrepair, not in the data: {type(error).__name__}: {error}"
