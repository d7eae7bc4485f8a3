"""The whole analysis of a maintenance log, in one call."""

import dataclasses
import functools
import os
from concurrent.futures import Executor
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxrepair._checks import check_count, check_level, check_positive
from jaxrepair._display import Result, Table, listing
from jaxrepair._files import PathLike, write_text
from jaxrepair._random import Seed, seed_number
from jaxrepair.data import datasets
from jaxrepair.data.histories import Histories
from jaxrepair.data.reading.pipeline import read
from jaxrepair.data.spells import is_pm
from jaxrepair.data.stops import on_operating_time
from jaxrepair.errors import ModelError
from jaxrepair.inference.fits import Fit
from jaxrepair.inference.mle.comparison import Comparison
from jaxrepair.inference.mle.fitting import check_has_failures
from jaxrepair.inference.power_law.fleet_result import Heterogeneity
from jaxrepair.report import effort
from jaxrepair.report.findings import Findings, tied
from jaxrepair.report.pricing import Cost, Prices, stated
from jaxrepair.report.progress import ProgressLine
from jaxrepair.report.running import Asked, Run
from jaxrepair.report.steps import Steps, horizon_for
from jaxrepair.report.text.conclusions import conclude
from jaxrepair.report.text.doubts import cautions_of
from jaxrepair.report.text.tables import describe_analysis

if TYPE_CHECKING:
    from jaxrepair.decisions.policies.due_lists import DueList


@dataclasses.dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Analysis(Findings, Result):  # type: ignore[override]
    """What `analyze` found. A part that does not apply, or could not be made, is None.

    Attributes:
        name: What the data are called in the report.
        data: The log as it was read. If `cautions` say that something was assumed, the other
            results are for the data under that assumption.
        average: The `Average` over the models, from which the verdict on wear comes.
        plan, forecast: The `Plan` and the `Forecast` of that average. Where `modes` is not None,
            the forecast is by part, and the advice is `group_plan`.
        backtest: The `Backtest` of the average.
        comparison: The `Comparison` of the models by AIC.
        fit: The simplest of the models that are tied with the best by AIC.
        goodness: The `GoodnessOfFit` of that fit.
        intervals: For each model, the intervals of its parameters. They are profile intervals, or
            Wald's on long data.
        plans: The `Plan` of each model that is tied with the best.
        trend: The test for a trend, as a `HypothesisTest`.
        mcf: The mean cumulative number of failures, as a `MeanCumulative`.
        heterogeneity: For a fleet, the `Heterogeneity` of its systems.
        groups: The `GroupComparison`, if the log has a column of groups.
        availability: The `Availability`, if the log has downtimes.
        budget: The `Budget`, if the log has the costs of its orders.
        costs: For such a log, the `CostBasis` of the plan.
        spares: The `Spares`, if the log has downtimes, costs or a column of parts.
        skipped: For each step that did not run, the reason.
        level, seed: As they were given to `analyze`.
    """

    _keys = (
        "wear",
        "average",
        "backtest",
        "trend",
        "intervals",
        "goodness",
        "mcf",
        "forecast",
        "plan",
        "due",
        "modes",
        "group_plan",
        "groups",
        "availability",
        "budget",
        "costs",
        "spares",
        "skipped",
        "level",
        "seed",
    )

    @functools.cached_property
    def conclusions(self) -> dict[str, str]:
        """By topic, what the analysis means in plain words, the most important first."""
        return {topic: " ".join(paragraphs) for topic, paragraphs in conclude(self).items()}

    @property
    def cautions(self) -> list[dict[str, Any]]:
        """The reasons to doubt the conclusions, each with its `code`, `text` and `systems`."""
        return [each._asdict() | {"systems": list(each.systems)} for each in cautions_of(self)]

    @functools.cached_property
    def due(self) -> "DueList | None":
        """For a fleet, each system's next PM under the period that is advised."""
        if self.data.num_systems == 1:
            return None
        from jaxrepair.report.due import due_under_advice

        return due_under_advice(self)

    def summary(self) -> str:
        """The conclusions, then the models, their reading and the forecast."""
        return describe_analysis(self, conclude(self))

    def _tabulate(self) -> Table:
        return Table.of_rows(["topic", "conclusion"], self.conclusions.items(), index=True)

    def _repr_html_(self) -> str:
        from jaxrepair.report.html.page import notebook_html

        return notebook_html(self)

    def to_dict(self) -> dict[str, Any]:
        """Under each command's name what its `--json` gives, beside the conclusions."""
        data = self.data

        def at_level(part: Fit | Comparison | Heterogeneity | None) -> dict[str, Any] | None:
            return None if part is None else part.to_dict(level=self.level)

        read_in = {
            "systems": data.num_systems,
            "failures": data.num_failures,
            "pms": int(np.sum(is_pm(data) & ~data.failed)),
            "span": float(data.end.max()),
            "unit": data.unit,
            "notes": data.notes,
        }
        return self._document(
            **self._attributes("name", "conclusions", "cautions"),
            data=read_in,
            compare=at_level(self.comparison),
            tied=[each.name for each in tied(self)],
            fit=at_level(self.fit),
            heterogeneity=at_level(self.heterogeneity),
            plans=list(self.plans.values()),
        )

    def save_report(self, path: PathLike) -> None:
        """Write the report as one self-contained HTML file, which is never left half-written.

        Args:
            path: The file to write. Its folder is made if there is none.
        """
        from jaxrepair.report.html.page import make_folder_for, report_html

        make_folder_for(path)
        write_text(path, report_html(self))


def analyze(
    data: Any,
    *,
    cost_pm: Cost = None,
    cost_failure: Cost = None,
    cost_setup: float | None = None,
    next: int | None = None,
    horizon: float | None = None,
    life: float | None = None,
    name: str | None = None,
    level: float = 0.95,
    draws: int | None = None,
    seed: Seed = 0,
    executor: Executor | None = None,
    progress: bool | None = None,
    **reading: Any,
) -> Analysis:
    """Average over the models that suit a log, and from that judge wear, forecast and plan.

    It also tests for a trend, ranks and checks the models, backtests and compares the systems.

    Args:
        data: `Histories`, whatever `read` accepts, or the name of a bundled data set.
        cost_pm, cost_failure: The costs of one PM and of one failure, each as a number or as a
            dictionary by part. A plan needs both. By default they come from the settings file,
            or else they are the log's mean costs.
        cost_setup: The cost of each planned stop, however many parts it renews.
        next: How many failures to forecast: by default 4 for one system, and 1 each in a fleet.
        horizon: Count the failures within this time; by default about a fifth of a record.
        life: Where PM is imperfect, the time from new over which a plan's costs are counted; by
            default the longest record.
        name: What to call the data in the report; by default the file's name.
        level: The level of the intervals.
        draws: How many refits the check of fit makes. By default it stops once its verdict is
            clear, after 499 at most, or after fewer where they are slow.
        seed: A whole number or a JAX key. The same seed gives the same analysis.
        executor: Where those refits run, as in `bootstrap`.
        progress: Whether to show the steps on standard error; by default, at a terminal.
        **reading: The options of `read`.

    Returns:
        An `Analysis`. It prints its conclusions, and its `save_report` writes them with plots.

    Example:
        >>> found = jrp.analyze("transformers", cost_pm=1, cost_failure=15)
        >>> found.wear["verdict"]
        'rising'
        >>> print(round(found.plan.period, -1))
        70.0
    """
    check_options(next, horizon, life, level, draws, seed)
    costs, seed = (
        stated(reading.get("settings"), cost_pm, cost_failure, cost_setup),
        seed_number(seed),
    )
    data, default_name = _histories(data, reading)
    check_has_failures(data)
    data = on_operating_time(data)
    asked = Asked(
        Prices(data, costs),
        next or (4 if data.num_systems == 1 else 1),
        horizon or horizon_for(data),
        life or float(np.max(data.end)),
        level,
        draws,
        seed,
        executor,
    )
    with ProgressLine(progress) as line, Steps(line, effort.threads_for(data)) as steps:
        found = Run(data, asked, steps).findings()
    return Analysis(name=name or default_name, data=data, level=level, seed=seed, **found)


def check_options(
    next: int | None,
    horizon: float | None,
    life: float | None,
    level: float,
    draws: int | None,
    seed: Seed,
) -> None:
    """A wrong option is the caller's error, and must not pass for a step that could not run."""
    check_level(level)
    seed_number(seed)
    for option, count, least in (("next", next, 1), ("draws", draws, 19)):
        if count is not None:
            check_count(option, count, least)
    for option, time in (("horizon", horizon), ("life", life)):
        if time is not None:
            check_positive(option, time)


def _histories(source: Any, reading: dict[str, Any]) -> tuple[Histories, str]:
    if isinstance(source, Histories):
        if reading:
            raise ModelError(
                f"analyze has no option {listing(reading)}. The options of read apply only to a "
                "file or a frame, and these data are already read."
            )
        return source, "Maintenance log"
    if isinstance(source, str) and source in datasets.names() and not os.path.isfile(source):
        return datasets.load(source, **reading), source
    named = isinstance(source, str | os.PathLike)
    return read(source, **reading), Path(source).name if named else "Maintenance log"
