"""A forecast, and how it reads."""

import dataclasses
import math
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from jaxrepair._display import Result, Table, counted, number, paragraph, sections
from jaxrepair.data.histories import Histories

if TYPE_CHECKING:
    import pandas as pd

FIGURES = ("mean", "median", "lower", "upper")
_SYSTEMS_SHOWN = 10


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Forecast(Result):
    """The coming failures of some systems. `forecast` makes one.

    Its tables are `next` and `counts`. In both, `lower` and `upper` are the band of the outcome,
    and `mean_reliable` is False where the mean is infinite or rests on a few extreme draws.

    Attributes:
        name: The name of the model.
        data: The histories that were continued.
        horizon: The time within which failures were counted, or None.
        fleet: With a horizon, the `mean`, `median`, `lower` and `upper` of the count of all systems
            together.
        level: The probability that each band holds the outcome.
        plug_in: Whether the bands leave out the uncertainty of the parameters.
        time_draws: The simulated failure times, by system, failure and draw. It is None if they
            would be over four million numbers.
        fleet_draws: The simulated counts of all systems together.
        assumptions: What was supposed of the future, such as its PM, in words.
        warnings: What to know before relying on the result, as sentences.
    """

    name: str
    data: Histories
    horizon: float | None
    fleet: dict[str, float] | None
    level: float
    plug_in: bool
    time_draws: Float[np.ndarray, "systems next draws"] | None
    fleet_draws: Float[np.ndarray, " draws"] | None
    warnings: tuple[str, ...]
    assumptions: str
    _next: Table
    _counts: Table
    _modes: tuple[Table, Table] | None = None
    _keys = ("horizon", "fleet", "level", "plug_in", "assumptions")

    @property
    def next(self) -> "pd.DataFrame":
        """A row for each system and each of its next failures, which `k` counts from 1.

        The times are on the system's own clock, which stands at `now`. A log with dates also gets
        `mean_date`, `median_date`, `lower_date` and `upper_date`.
        """
        return self._next.frame().infer_objects()

    @property
    def counts(self) -> "pd.DataFrame":
        """A row per system: its failures within the horizon, and the `probability` of any."""
        return self._counts.frame().infer_objects()

    @property
    def modes(self) -> "pd.DataFrame | None":
        """For each system and mode, the `probability` that it is next to fail, and its count."""
        return self._modes and self._modes[0].frame().infer_objects()

    @property
    def fleet_modes(self) -> "pd.DataFrame | None":
        """For each mode, the systems' mean of that probability, and their total count."""
        return self._modes and self._modes[1].frame().infer_objects()

    def _tabulate(self) -> Table:
        return self._next or self._counts

    def to_dict(self) -> dict[str, Any]:
        by_mode = dict(zip(("modes", "fleet_modes"), self._modes or (), strict=False))
        return self._document(model=self.name, next=self._next, counts=self._counts, **by_mode)

    def summary(self) -> str:
        unit = f" {self.data.unit}" if self.data.unit else ""
        parts: list[Table | str] = [
            f"Forecast from {self.name}, for {counted(self.data.num_systems, 'system')}"
        ]
        if self._next:
            columns = self._next.columns
            title = f"Times of the next failures, in{unit} on" if unit else "Next failures, on"
            urgency = (columns["median"] - columns["now"])[columns["k"] == 1]
            shown = self._pressing(
                self._with_likeliest(), urgency, f"{title} each system's own clock"
            )
            dates = ["median_date"] if "median_date" in columns else []
            likeliest = ["likeliest part"] if self._modes else []
            parts.append(
                _with_clocks_told_apart(shown).only(
                    "system", "k", "now", *FIGURES, *dates, *likeliest
                )
            )
        if self._counts:
            title = f"Failures within the next {number(self.horizon, 6)}{unit}"
            shown = self._pressing(self._counts, -self._counts.columns["mean"], title)
            parts.append(shown.only("system", *FIGURES, "probability"))
        if self.fleet and self.data.num_systems > 1:
            mean, median, lower, upper = (number(self.fleet[key]) for key in FIGURES)
            mean = f"mean {mean}, " if self.fleet["mean_reliable"] else ""
            parts.append(
                f"All systems together: {mean}median {median}, {100 * self.level:g}% band {lower} "
                f"to {upper}."
            )
        if self._modes:
            by_mode = self._modes[1]
            shown = by_mode.only(*(x for x in by_mode.columns if x != "mean_reliable"))
            title = "By part: the chance that it fails next" if self._next else "By part"
            title += ", and its failures within the horizon:" if self._counts else ":"
            parts.append(
                shown.styled(title=title, level=self.level, formats={"probability": ".2f"})
            )
        return sections(*parts, paragraph(self.assumptions))

    def _with_likeliest(self) -> Table:
        if not self._modes:
            return self._next
        chances = self._modes[0].columns["probability"].reshape(self.data.num_systems, -1)
        names, texts = self._modes[1].columns["mode"], np.full(len(self._next), "", object)
        texts[self._next.columns["k"] == 1] = [
            f"{names[x.argmax()]} ({x.max():.0%})" for x in chances
        ]
        return Table({**self._next.columns, "likeliest part": texts})

    def _pressing(self, table: Table, urgency: np.ndarray, title: str) -> Table:
        rows = np.arange(len(table)).reshape(self.data.num_systems, -1)
        if len(rows) > _SYSTEMS_SHOWN:
            rows = rows[np.argsort(urgency, kind="stable")[:_SYSTEMS_SHOWN]]
            title += f" (the {_SYSTEMS_SHOWN} most pressing; --json and to_frame() have all)"
        columns = dict(table.columns)
        columns["mean"] = np.where(columns["mean_reliable"], columns["mean"], np.nan)
        headings = {"k": "next", "median_date": "median date", "probability": "P(any)"}
        return Table(columns, title=f"{title}:", level=self.level, headings=headings).take(
            rows.ravel().tolist()
        )


def _with_clocks_told_apart(table: Table) -> Table:
    """Times with enough digits to tell the near future from a long past."""
    columns = dict(table.columns)
    pairs = zip(columns["now"], np.subtract(columns["median"], columns["now"]), strict=True)
    spent = [now / lead if 0 < lead < math.inf else 0 for now, lead in pairs]
    digits = [min(3 + math.ceil(math.log10(2 + each)), 12) for each in spent]
    times = {key: list(map(number, columns[key], digits)) for key in ("now", *FIGURES)}
    return table.styled(columns=columns | times)
