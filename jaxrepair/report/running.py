"""Which steps an analysis takes, and in what order."""

import dataclasses
import functools
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any, NamedTuple

from jaxrepair.data.histories import Histories
from jaxrepair.data.observation import safer_reading
from jaxrepair.data.stops import pooled
from jaxrepair.decisions.forecasts.forecasting import forecast
from jaxrepair.inference.averaging.average_result import Average
from jaxrepair.inference.backtests.backtesting import backtest
from jaxrepair.inference.checks.trend import suitable_trend_test
from jaxrepair.inference.mle.comparison import Comparison
from jaxrepair.inference.nonparametric.mean_cumulative import mcf
from jaxrepair.inference.power_law.fleet_tests import heterogeneity
from jaxrepair.models.modes.naming import names_parts
from jaxrepair.report import effort
from jaxrepair.report import steps as each_step
from jaxrepair.report.findings import Parts, has_operations, plan_step
from jaxrepair.report.modelling import Models, reading_to_rest_on
from jaxrepair.report.pricing import Prices
from jaxrepair.report.steps import Steps, finished

_UNFITTED = "No model could be fitted."


class Asked(NamedTuple):
    """The options of `analyze`, with their defaults filled in."""

    prices: Prices
    next: int
    horizon: float | None
    life: float
    level: float
    draws: int | None
    seed: int
    executor: Executor | None


class Run:
    """Starts each step as soon as what it needs is known. `findings` waits for them all."""

    def __init__(self, data: Histories, asked: Asked, steps: Steps) -> None:
        self._data, self._asked, self._steps = data, asked, steps
        self._started: dict[str, Future[Any]] = {}
        self._plans: dict[str, Future[Any]] = {}
        self._settings: dict[str, Any] = {"level": asked.level, "seed": asked.seed}

    def findings(self) -> dict[str, Any]:
        """The fields of `Findings`."""
        whole, steps = pooled(self._data), self._steps
        safer = safer_reading(whole)
        models, as_read, alike = reading_to_rest_on(whole, safer, steps, self._asked.seed)
        used = models.data
        # A doubtful window misleads a trend test more than it does the models.
        for_trend = whole if safer is None else dataclasses.replace(safer, cautions=used.cautions)
        self._start("trend", "trend test", suitable_trend_test, for_trend)
        self._start("mcf", "mean cumulative function", mcf, used, level=self._asked.level)
        fleet = None
        if used.num_systems > 1:
            step = "comparison of the systems"
            fleet = self._start("heterogeneity", step, heterogeneity, used, seed=self._asked.seed)
        by_part = (used is not whole and safer_reading(self._data)) or self._data
        parts = self._parts(by_part)
        split = parts is not None and parts.split
        ranking = models.ranking(bool(fleet and (tested := fleet.result()) and tested.differ))
        fit = ranking.simplest if ranking and ranking.tied else None
        if ranking is None or fit is None:
            steps.skip("check of fit", _UNFITTED)
        else:
            self._of_the_leading_models(ranking, models, in_full=not split)
        average, replan = models.average.result(), None
        if average is None:
            steps.skip("forecast and plan", _UNFITTED)
        else:
            replan = self._of_the_average(average, models, predicts=not split)
        if parts is not None and split:
            self._by_part(parts)
        if has_operations(self._data):
            self._operations(by_part, parts.average if parts and split else average, replan)
        if has_operations(self._data) or self._data.mode is not None:
            self._spares(parts.average if parts and split else average)
        found: dict[str, Any] = {"_parts": parts} | finished(self._started)
        if fit is not None and self._asked.draws is None and "goodness" in found:
            found["_notes"] = each_step.notes_on(found["goodness"], fit)
        return found | {
            "comparison": ranking,
            "fit": fit,
            "average": average,
            "plans": finished(self._plans),
            "skipped": steps.skipped,
            "_kinds": models.kinds,
            "_pooled": used,
            "_verdict_as_read": as_read,
            "_safer_is_alike": alike,
        }

    def _start(
        self, key: str, step: str, work: Callable[..., Any], *args: Any, **kwargs: Any
    ) -> Future[Any]:
        self._started[key] = self._steps.start(step, work, *args, **kwargs)
        return self._started[key]

    @property
    def _plan_options(self) -> dict[str, Any]:
        costs = zip(("cost_pm", "cost_failure"), self._asked.prices.whole or (), strict=False)
        return dict(costs) | self._settings

    @property
    def _ahead(self) -> dict[str, Any]:
        return {"next": self._asked.next, "horizon": self._asked.horizon}

    def _parts(self, data: Histories) -> Parts | None:
        if not names_parts(data):
            return None
        from jaxrepair.report.part_steps import examine_parts

        return examine_parts(data, self._steps, self._asked.seed)

    def _by_part(self, parts: Parts) -> None:
        from jaxrepair.report.part_steps import start_by_part

        asked = parts, self._steps, self._asked.prices, self._ahead
        self._started["forecast"], self._started["_parts"] = start_by_part(*asked, **self._settings)

    def _of_the_leading_models(self, ranking: Comparison, models: Models, *, in_full: bool) -> None:
        """Where the advice rests on other models, these get no check and no plans."""
        fit, asked, steps = ranking.simplest, self._asked, self._steps
        if in_full and (
            run := each_step.start_check(fit, steps, asked.draws, asked.seed, asked.executor)
        ):
            self._started["goodness"] = run
        if fit.data.groups:
            from jaxrepair.report.groups import start_groups

            if compared := start_groups(fit, steps, **self._settings):
                self._started["groups"] = compared
        for each in dict.fromkeys([fit, *ranking.tied]) if asked.prices.whole and in_full else ():
            given = each, models.kinds[each.name].pm is None, asked.life
            self._plans[each.name] = steps.start(
                plan_step(each.name), each_step.plan_for, *given, **self._plan_options
            )
        self._start("intervals", "intervals", each_step.intervals, ranking, asked.level)

    def _of_the_average(
        self, average: Average, models: Models, *, predicts: bool
    ) -> Callable[..., Any] | None:
        """The result makes the plan again, with other keywords."""
        replan = None
        if predicts:
            self._start("forecast", "forecast", forecast, average, **self._ahead, **self._settings)
        if self._asked.prices.whole:
            renews = all(models.kinds[x.fit.name].pm is None for x in average.drawn_from)
            given = average, renews, self._asked.life
            replan = functools.partial(each_step.plan_for, *given, **self._plan_options)
            self._start("plan", "plan", replan)
        if predicts and effort.affords_a_backtest(average):
            self._start(
                "backtest", "backtest", backtest, [average], models.data, seed=self._asked.seed
            )
        elif predicts:
            self._steps.skip("backtest", "It would take long; `jaxrepair backtest` can run it.")
        return replan

    def _spares(self, average: Any) -> None:
        from jaxrepair.report.spares import start_spares

        self._started |= start_spares(self._steps, average, self._asked.horizon, **self._settings)

    def _operations(self, data: Histories, average: Any, replan: Callable[..., Any] | None) -> None:
        from jaxrepair.report import operations

        asked, steps, plan = self._asked, self._steps, self._started.get("plan")
        self._started |= operations.start_operations(
            steps, data, average, asked.horizon, **self._settings
        )
        if planned := self._started.get("_parts"):
            self._started |= operations.start_part_costs(
                steps, self._data, asked.prices.booked, planned, **self._settings
            )
            return
        self._started |= operations.start_costs(
            steps, self._data, asked.prices.booked, plan, replan, asked.level
        )
