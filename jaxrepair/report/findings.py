"""What an analysis holds, for the text and the page that tell it. `analysis.py` makes one."""

import dataclasses
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from jaxrepair.data.histories import Histories
from jaxrepair.decisions.forecasts.forecast_result import Forecast
from jaxrepair.decisions.plans.plan_result import Plan
from jaxrepair.errors import JaxrepairError
from jaxrepair.inference.averaging.average_result import Average
from jaxrepair.inference.averaging.candidates import Candidate
from jaxrepair.inference.backtests.backtest_result import Backtest
from jaxrepair.inference.checks.goodness import GoodnessOfFit
from jaxrepair.inference.checks.hypotheses import SIGNIFICANT, HypothesisTest
from jaxrepair.inference.fits import Fit
from jaxrepair.inference.mle.comparison import Comparison
from jaxrepair.inference.mle.fit_record import Intervals
from jaxrepair.inference.nonparametric.mean_cumulative import MeanCumulative
from jaxrepair.inference.power_law.fleet_result import Heterogeneity
from jaxrepair.models.modes.naming import notes_on_modes

if TYPE_CHECKING:
    from jaxrepair.decisions.availability.availability_result import Availability
    from jaxrepair.decisions.budgets.budget_result import Budget
    from jaxrepair.decisions.budgets.cost_basis import CostBasis
    from jaxrepair.decisions.plans.grouped.group_result import GroupPlan
    from jaxrepair.decisions.spares.spares_result import Spares
    from jaxrepair.inference.averaging.mode_averages import ModeAverage
    from jaxrepair.inference.groups.group_result import GroupComparison


@dataclasses.dataclass(frozen=True, eq=False)
class Parts:
    """What was found of the parts of a machine.

    Attributes:
        counts: The failures by the log's own labels, the commonest first.
        kinds: By mode and name, what each model supposes.
        split: Whether the data bear out a model for each part, so that the advice rests on those.
    """

    counts: dict[str | None, int]
    average: "ModeAverage | None" = None
    kinds: dict[str, dict[str, Candidate]] = dataclasses.field(default_factory=dict)
    split: bool = False
    plan: "GroupPlan | None" = None
    checks: dict[str, GoodnessOfFit] = dataclasses.field(default_factory=dict)

    @property
    def misfits(self) -> list[str]:
        """Among several sound models one would fail by chance, so they share the level."""
        level = SIGNIFICANT / max(len(self.checks), 1)
        return [
            mode
            for mode, check in self.checks.items()
            if check.p_value <= max(level, 1 / ((check.draws or 0) + 1)) * (1 + 1e-9)
        ]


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
    groups: "GroupComparison | None" = None
    availability: "Availability | None" = None
    budget: "Budget | None" = None
    costs: "CostBasis | None" = None
    spares: "Spares | None" = None
    skipped: dict[str, str] = dataclasses.field(default_factory=dict)
    _kinds: dict[str, Candidate] = dataclasses.field(default_factory=dict)
    _notes: tuple[str, ...] = ()
    _parts: Parts | None = None
    # The data as the models of the whole system took them. If that is a safer reading, the verdict
    # on the log as it stood.
    _pooled: Histories | None = None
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
        models, plan = self.average or self.comparison, self.plan
        shown: list[Any] = [models, self.trend, self.goodness, self.forecast, plan]
        if self._parts is not None and self._parts.split:
            shown = [self._parts.average, self.trend, self.forecast]
        results = [*shown, self.availability, self.budget]
        found = [text for each in results if each is not None for text in each.warnings]
        return tuple(worth_repeating(self, dict.fromkeys([*self._notes, *found])))

    @property
    def group_plan(self) -> "GroupPlan | None":
        """The calendar for the parts, if the data bear out a model for each."""
        return None if self._parts is None else self._parts.plan

    @property
    def modes(self) -> dict[str, dict[str, Any]] | None:
        """What was found of each part, if the data bear out a model for each.

        A part has the keys `failures`, `wear`, `average`, `fit` (its likeliest model), `forecast`,
        `plan` and `goodness`.
        """
        parts = self._parts
        if parts is None or parts.average is None or not parts.split:
            return None

        from jaxrepair.decisions.plans.grouped.group_result import timing_of

        def rows(frame: Any) -> dict[str, Any]:
            return {} if frame is None else frame.to_dict("index")

        expected = None if self.forecast is None else self.forecast.fleet_modes
        ahead = rows(None if expected is None else expected.set_index("mode"))
        planned = rows(parts.plan and parts.plan.to_frame())
        return {
            mode: {
                "failures": each.data.num_failures,
                "wear": {"verdict": each.wear_verdict, "probability": each.wear_probability},
                "average": each,
                "fit": each.members[0].fit,
                "forecast": ahead.get(mode),
                "plan": parts.plan and planned[mode] | timing_of(parts.plan, mode),
                "goodness": parts.checks.get(mode),
            }
            for mode, each in parts.average.modes.items()
        }


def worth_repeating(found: Findings, warnings: Iterable[str]) -> list[str]:
    """Not the cautions, which lead the conclusions, nor the advice to try what was tried."""
    given = {each.text for each in analysed(found).cautions} | {
        *notes_on_modes((), analysed(found))
    }
    return [text for text in warnings if text not in given]


def parts_in(found: Findings) -> Parts | None:
    return found._parts


def is_split(found: Findings) -> bool:
    """Whether the advice rests on a model for each part."""
    return found._parts is not None and found._parts.split


def has_operations(data: Histories) -> bool:
    """Whether the log has downtimes or costs. If not, their modules are never imported."""
    return data.downtime is not None or data.cost is not None


def analysed(found: Findings) -> Histories:
    """The data as the steps took them."""
    return found.data if found._pooled is None else found._pooled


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
