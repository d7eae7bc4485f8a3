"""The whole analysis of a maintenance log, in one call."""

import dataclasses
import functools
import os
from concurrent.futures import Executor, Future
from pathlib import Path
from typing import Any

import numpy as np

from jaxrepair._checks import check_count, check_level, check_positive
from jaxrepair._display import Result, Table, listing
from jaxrepair._files import PathLike, write_text
from jaxrepair._random import Seed, seed_number
from jaxrepair.data import datasets
from jaxrepair.data.histories import Histories
from jaxrepair.data.observation import safer_reading
from jaxrepair.data.reading.pipeline import read
from jaxrepair.data.spells import is_pm
from jaxrepair.decisions.forecasts.forecasting import forecast
from jaxrepair.decisions.plans.costing import check_costs
from jaxrepair.errors import ModelError
from jaxrepair.inference.backtests.backtesting import backtest
from jaxrepair.inference.checks.trend import suitable_trend_test
from jaxrepair.inference.fits import Fit
from jaxrepair.inference.mle.comparison import Comparison
from jaxrepair.inference.mle.fitting import check_has_failures
from jaxrepair.inference.nonparametric.mean_cumulative import mcf
from jaxrepair.inference.power_law.fleet_result import Heterogeneity
from jaxrepair.inference.power_law.fleet_tests import heterogeneity
from jaxrepair.report import effort
from jaxrepair.report import steps as each_step
from jaxrepair.report.findings import Findings, plan_step, tied
from jaxrepair.report.modelling import reading_to_rest_on
from jaxrepair.report.progress import ProgressLine
from jaxrepair.report.steps import Steps, finished
from jaxrepair.report.text.conclusions import conclude
from jaxrepair.report.text.doubts import cautions_of
from jaxrepair.report.text.tables import describe_analysis


@dataclasses.dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Analysis(Findings, Result):  # type: ignore[override]
    """What `analyze` found. A part that does not apply, or could not be made, is None.

    Attributes:
        name: What the data are called in the report.
        data: As read. If `cautions` say that something was assumed, the rest is of those data.
        average: Over the models. The verdict on `wear`, the `plan` and the `forecast` come from it.
        fit: The simplest of the models that are tied with the best by AIC.
        intervals: By model, those of its parameters: the profile's, or on long data Wald's.
        plans: By model, the plan of each that is tied with the best.
        skipped: By step, why it did not run.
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
        """Write one self-contained HTML file, and its folder. It is never left half-written."""
        from jaxrepair.report.html.page import make_folder_for, report_html

        make_folder_for(path)
        write_text(path, report_html(self))


def analyze(
    data: Any,
    *,
    cost_pm: float | None = None,
    cost_failure: float | None = None,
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
        data: Histories, whatever `read` accepts, or the name of a bundled data set.
        cost_pm, cost_failure: Give both for a maintenance plan.
        next: How many failures to forecast: by default 4 for one system, and 1 each in a fleet.
        horizon: Count the failures within this time; by default about a fifth of a record.
        life: Where PM is imperfect, the time from new over which a plan's costs are counted; by
            default the longest record.
        name: What to call the data in the report; by default the file's name.
        draws: Refits for the check of fit. By default it stops once its verdict is clear, after
            499 at most, or fewer where they are slow.
        executor: For those refits, as in `bootstrap`.
        progress: Whether to show the steps on standard error; by default, at a terminal.
        reading: The options of `read`.
    """
    check_options(cost_pm, cost_failure, next, horizon, life, level, draws, seed)
    seed = seed_number(seed)
    data, default_name = _histories(data, reading)
    check_has_failures(data)
    with ProgressLine(progress) as line, Steps(line, effort.threads_for(data)) as steps:
        safer = safer_reading(data)
        models, as_read = reading_to_rest_on(data, safer, steps, seed)
        used, fleet = models.data, None
        # A doubtful window misleads a trend test more than it does the models.
        for_trend = data if safer is None else dataclasses.replace(safer, cautions=used.cautions)
        started: dict[str, Future[Any]] = {
            "trend": steps.start("trend test", suitable_trend_test, for_trend),
            "mcf": steps.start("mean cumulative function", mcf, used, level=level),
        }
        if used.num_systems > 1:
            fleet = steps.start("comparison of the systems", heterogeneity, used, seed=seed)
            started["heterogeneity"] = fleet
        ranking = models.ranking(bool(fleet and (tested := fleet.result()) and tested.differ))
        fit, plans = ranking.simplest if ranking and ranking.tied else None, {}
        life = life or float(np.max(data.end))
        costs = {"cost_pm": cost_pm, "cost_failure": cost_failure, "level": level, "seed": seed}
        if ranking is None or fit is None:
            steps.skip("check of fit", "No model could be fitted.")
        else:
            if check := each_step.start_check(fit, steps, draws, seed, executor):
                started["goodness"] = check
            for each in dict.fromkeys([fit, *ranking.tied]) if cost_pm is not None else ():
                asked = each, models.kinds[each.name].pm is None, life
                plans[each.name] = steps.start(
                    plan_step(each.name), each_step.plan_for, *asked, **costs
                )
            started["intervals"] = steps.start("intervals", each_step.intervals, ranking, level)
        if (average := models.average.result()) is None:
            steps.skip("forecast and plan", "No model could be fitted.")
        else:
            started["forecast"] = steps.start(
                "forecast",
                forecast,
                average,
                next=next or (4 if data.num_systems == 1 else 1),
                horizon=horizon or each_step.horizon_for(data),
                level=level,
                seed=seed,
            )
            if cost_pm is not None:
                renews = all(models.kinds[x.fit.name].pm is None for x in average.drawn_from)
                started["plan"] = steps.start(
                    "plan", each_step.plan_for, average, renews, life, **costs
                )
            if effort.affords_a_backtest(average):
                started["backtest"] = steps.start("backtest", backtest, [average], used, seed=seed)
            else:
                steps.skip("backtest", "It would take long; `jaxrepair backtest` can run it.")
        found, planned = finished(started), finished(plans)
    if fit is not None and draws is None and "goodness" in found:
        found["_notes"] = each_step.notes_on(found["goodness"], fit)
    return Analysis(
        name=name or default_name,
        data=data,
        level=level,
        seed=seed,
        comparison=ranking,
        fit=fit,
        average=average,
        plans=planned,
        skipped=steps.skipped,
        _kinds=models.kinds,
        _safer=None if used is data else used,
        _verdict_as_read=as_read,
        _safer_is_alike=safer is not None and used is data,
        **found,
    )


def check_options(
    cost_pm: float | None,
    cost_failure: float | None,
    next: int | None,
    horizon: float | None,
    life: float | None,
    level: float,
    draws: int | None,
    seed: Seed,
) -> None:
    """A wrong option is the caller's error, and must not pass for a step that could not run."""
    if (cost_pm is None) != (cost_failure is None):
        missing = "cost_pm" if cost_pm is None else "cost_failure"
        raise ModelError(
            f"A plan needs both costs, but {missing} (--{missing.replace('_', '-')}) is missing. "
            "Give it too, in the same currency, or leave both out."
        )
    if cost_pm is not None:
        check_costs(cost_pm, cost_failure)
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
