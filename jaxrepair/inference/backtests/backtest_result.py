"""The scores of a backtest, and what they allow one to say."""

import dataclasses
import functools
import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import stdtrit

from jaxrepair._checks import check_level, normal_quantile
from jaxrepair._display import Result, Table, counted, listing, number, paragraph, sections
from jaxrepair.data.histories import Histories
from jaxrepair.errors import ModelError
from jaxrepair.inference.backtests.calibration import Pit
from jaxrepair.inference.backtests.origins import FEWEST_TO_PREDICT

if TYPE_CHECKING:
    import pandas as pd

_PerGap = Float[np.ndarray, " gaps"]

BETTER, NOT_CLEARLY, WORSE, NOT_SCORED = "better", "not clearly", "worse", "not scored"
# A verdict is wrong by chance at most this often in each direction.
_TAIL = 0.025
# A model that is nearly a constant rate differs from it steadily, but by nothing that matters.
_LEAST_DIFFERENCE = 1.0
_FIGURES = ("log_score", "difference", "se", "crps", "mean_pit", "inside_90")


class Gaps(NamedTuple):
    """The gaps that were predicted, in the order of the log.

    Attributes:
        origin, start: The first origin that predicted the gap, and the time from which it did.
        crps_weights: Zero for a gap that has no such score.
        uniform: A random place within the range of each PIT.
    """

    rows: Int[np.ndarray, " gaps"]
    origin: Int[np.ndarray, " gaps"]
    start: _PerGap
    failures: Int[np.ndarray, " gaps"]
    crps_weights: _PerGap
    uniform: _PerGap


class Scores(NamedTuple):
    """One model's, for each of the gaps."""

    log_score: _PerGap
    pit: Pit
    crps: _PerGap


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Backtest(Result):
    """How well some models would have predicted a log. `backtest` makes one.

    `to_frame` has a row for each model, with these columns:

    - `log_score` is the sum over the gaps of the log density, or of the log survival where a PM
      or the end cut the gap short. Higher is better.
    - `difference` is the log score less that of the constant rate, and `se` is its standard error.
    - `crps` is the mean continuous ranked probability score, in units of time. Lower is better.
    - `mean_pit` is the mean predicted probability of a sooner failure, which should be near 0.5.
    - `inside_90` is the share of the gaps that fell in the central 90% of their predictions.
    - `verdict` is that of `verdicts`, or "reference" for the constant rate.

    Attributes:
        data: The histories.
        origins: The times at which the log was cut. They count from the earliest start date if
            there are `dates`, and otherwise on each system's own clock.
        dates: The dates of the origins in ISO 8601, or None if the calendar is not known.
        first: How many failures were known at the first origin.
        plug_in: Whether the predictions were asked for from the estimates alone.
        crps_horizon: The longest wait that the CRPS covers, since stops cut most longer ones
            short. It is inf if there is no such limit.
        skipped: For each model, the positions of the origins at which it had no maximum.
        warnings: The origins that were skipped, and other caveats.
    """

    data: Histories
    origins: Float[np.ndarray, " origins"]
    dates: list[str] | None
    first: int
    plug_in: bool
    crps_horizon: float
    skipped: dict[str, list[int]]
    warnings: tuple[str, ...]
    _gaps: Gaps
    _scores: dict[str, Scores]

    _keys = ("reference", "first", "plug_in", "origins", "dates", "crps_horizon", "skipped")

    @property
    def reference(self) -> str:
        """The name of the constant rate, against which every model is set."""
        return next(iter(self._scores))

    @property
    def best(self) -> str:
        """The name of the model with the best verdict, and among those the highest log score.

        It is the constant rate only if no other model was scored.
        """
        others = [name for name in self._scores if name != self.reference]
        rank = {BETTER: 2, NOT_CLEARLY: 1, WORSE: 0}
        return max(
            others or [self.reference],
            key=lambda name: (rank.get(self.verdicts.get(name, WORSE)), self._figures[name][0]),
        )

    @functools.cached_property
    def verdicts(self) -> dict[str, str]:
        """By model: "better" or "worse" than the constant rate, "not clearly" or "not scored"."""
        return {name: self._verdict(name) for name in self.skipped if name != self.reference}

    @property
    def verdict(self) -> str:
        """The verdict on the `best` model."""
        return self.verdicts.get(self.best, NOT_SCORED)

    @property
    def conclusion(self) -> str:
        """The verdict in plain words."""
        if self.verdict == NOT_SCORED:
            return "No model but the constant rate was scored, so there is nothing to compare."
        name, (_, difference, se, *_) = self.best, self._figures[self.best]
        several = len(self._scores) > 2
        subject = "The average of the models" if name == "average" else f"The model {name}"
        failures = f"the last {counted(int(self._gaps.failures.sum()), 'failure')}"
        if self.verdict == BETTER:
            opening = f"{subject} would have predicted {failures} better than a constant rate"
        elif self.verdict == WORSE:
            subject = "Every model" if several else subject
            opening = f"{subject} would have predicted {failures} worse than a constant rate"
        else:
            subject = "No model would have" if several else f"{subject} would not have"
            opening = f"{subject} predicted {failures} clearly better than a constant rate"
        if not math.isfinite(difference):
            return f"{opening}."
        named = "the average" if name == "average" else name
        whose = (
            f"The log score of {named}" if several and self.verdict != BETTER else "Its log score"
        )
        side = f"{abs(difference):.1f} {'higher' if difference > 0 else 'lower'}"
        if side.startswith("0.0"):
            return f"{opening}. {whose} is the same."
        error = f", with a standard error of {se:.1f}" if math.isfinite(se) else ""
        return f"{opening}. {whose} is {side}{error}."

    @property
    def predictions(self) -> "pd.DataFrame":
        """A row for each model and predicted gap, with its scores.

        The PIT lies from `pit_lower` to `pit_upper`, and `pit` is a random value between them.
        """
        import pandas as pd

        data, gaps = self.data, self._gaps
        shared = {
            "system": pd.Index(data.systems)[data.system[gaps.rows]],
            "row": data.source_row[gaps.rows],
            "origin": self.origins[gaps.origin],
            "start": gaps.start,
            "time": data.time[gaps.rows],
            "failures": gaps.failures,
        }
        frames = [
            pd.DataFrame(
                {"model": name, **shared, "log_score": log_score, "pit": pit.drawn(gaps.uniform)}
                | {"pit_lower": pit.lower, "pit_upper": pit.upper}
                | {"crps": crps, "crps_weight": gaps.crps_weights}
            )
            for name, (log_score, pit, crps) in self._scores.items()
        ]
        return pd.concat(frames, ignore_index=True)

    def calibration(self, model: str | None = None, *, level: float = 0.95) -> "pd.DataFrame":
        """How often a failure came by the time to which a model gave each probability.

        Args:
            model: The name of a model that was scored. By default it is the best.
            level: The probability with which `observed` lies in the band if the model is true.

        Returns:
            A data frame with the columns `predicted`, `observed`, `lower` and `upper`.
        """
        import pandas as pd

        check_level(level)
        if (model := model or self.best) not in self._scores:
            raise ModelError(f"{model!r} was not scored. Choose from {listing(self._scores)}.")
        predicted = np.linspace(0, 1, 101)
        observed, se = self._scores[model].pit.share_below(predicted)
        ends = np.clip(predicted + np.outer([-1, 1], normal_quantile(level) * se), 0, 1)
        return pd.DataFrame(
            {"predicted": predicted, "observed": observed, "lower": ends[0], "upper": ends[1]}
        )

    @functools.cached_property
    def _figures(self) -> dict[str, tuple[float, ...]]:
        constant, weights = self._scores[self.reference].log_score, self._gaps.crps_weights
        found = dict.fromkeys(self.skipped, (math.nan,) * len(_FIGURES))
        for name, (log_score, pit, crps) in self._scores.items():
            gains, ranked = log_score - constant, weights > 0
            varies = gains.size > 1 and np.isfinite(gains).all()
            found[name] = (
                float(log_score.sum()),
                float(gains.sum()),
                math.sqrt(gains.size * np.var(gains, ddof=1)) if varies else math.nan,
                float(np.average(crps[ranked], weights=weights[ranked]))
                if ranked.any()
                else math.nan,
                float(np.mean(pit.lower + pit.upper) / 2),
                float(np.diff(pit.share_below(np.array([0.05, 0.95]))[0])[0]),
            )
        return found

    def _verdict(self, name: str) -> str:
        _, difference, se, *_ = self._figures[name]
        if math.isnan(difference):
            return NOT_SCORED
        if difference == -math.inf:
            return WORSE
        if self._gaps.failures.sum() < FEWEST_TO_PREDICT:
            return NOT_CLEARLY
        errors = stdtrit(self._gaps.rows.size - 1, 1 - _TAIL)
        if abs(difference) > errors * se and abs(difference) > _LEAST_DIFFERENCE:
            return BETTER if difference > 0 else WORSE
        return NOT_CLEARLY

    def _tabulate(self) -> Table:
        rows = [
            (name, *figures, self.verdicts.get(name, "reference"))
            for name, figures in self._figures.items()
        ]
        return Table.of_rows(
            ("model", *_FIGURES, "verdict"),
            rows,
            headings={"log_score": "log score", "crps": "CRPS", "mean_pit": "mean PIT"}
            | {"inside_90": "in 90% band"},
            formats=dict.fromkeys(("log_score", "difference", "se", "mean_pit"), ".2f")
            | {"inside_90": ".0%"},
            words=("verdict",),
        )

    def to_dict(self) -> dict[str, Any]:
        return self._document(
            **self._attributes("verdict", "best", "conclusion"),
            models=self._tabulate(),
            gaps=self._gaps.rows.size,
            failures=self._gaps.failures.sum(),
        )

    def summary(self) -> str:
        title = (
            f"{counted(self._gaps.rows.size, 'prediction')} from "
            f"{counted(self.origins.size, 'origin')}, the first after "
            f"{counted(self.first, 'failure')}" + (", by the estimates alone" * self.plug_in)
        )
        return sections(title, self._tabulate(), *map(paragraph, (self.conclusion, self._key())))

    def _key(self) -> str:
        unit = f" {self.data.unit}" if self.data.unit else ""
        key = f"The difference is in log score, against the constant rate ({self.reference}). "
        if self.data.count is not None:
            key += (
                "A higher log score is better. The CRPS needs failure times, so counts have none."
            )
        else:
            key += "A higher log score and a lower CRPS are better."
            if self.crps_horizon < math.inf:
                key += f" The CRPS covers waits of up to {number(self.crps_horizon)}{unit}."
        if self.data.num_systems > 1 and self.dates:
            key += f" The fleet was cut by the calendar, first on {self.dates[0][:10]}."
        elif self.data.num_systems > 1:
            key += (
                " The log does not set its systems on one calendar, so each was cut at the same "
                "time on its own clock, as if all had started together."
            )
        return key
