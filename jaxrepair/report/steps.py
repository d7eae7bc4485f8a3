"""The steps of an analysis, each of which may fail without stopping the others."""

import functools
import importlib
import math
from collections.abc import Callable, Mapping
from concurrent.futures import Executor, Future
from typing import Any, TypeVar

import numpy as np

from jaxrepair._checks import normal_quantile
from jaxrepair._parallel import Threads, in_parallel, progress_bar
from jaxrepair.data.histories import Histories
from jaxrepair.decisions.plans.plan_result import Plan
from jaxrepair.decisions.plans.planning import optimal_period
from jaxrepair.errors import ModelError
from jaxrepair.inference.averaging.average_result import Average
from jaxrepair.inference.checks.goodness import GoodnessOfFit, goodness_of_fit
from jaxrepair.inference.checks.sequential import DRAWS_BETWEEN_LOOKS, USUAL_DRAWS
from jaxrepair.inference.fits import Fit
from jaxrepair.inference.mle.comparison import Comparison
from jaxrepair.inference.mle.fit_record import Intervals
from jaxrepair.inference.mle.intervals import profile_interval
from jaxrepair.models.dynamics.rows import BLOCK, padded_length
from jaxrepair.report import effort
from jaxrepair.report.findings import reason_for
from jaxrepair.report.progress import ProgressLine

_Found = TypeVar("_Found")

# Wald's 95% intervals hold the truth about 80% of the time at 15 failures, and come right slowly.
_FAILURES_FOR_WALD = 200


class Steps(Threads):
    """Runs steps side by side, and keeps the reason for each that did not run.

    Most of a first run is compiling, which like a compiled call leaves the interpreter free.
    """

    def __init__(self, line: ProgressLine, threads: int) -> None:
        # Threads that import packages which import each other can see them half made.
        for shared in ("pandas", "scipy.linalg", "scipy.optimize"):
            importlib.import_module(shared)
        super().__init__(threads)
        self._line = line
        self._reasons: dict[str, str | None] = {}

    @property
    def skipped(self) -> dict[str, str]:
        """In the order in which the steps were started, whichever ended first."""
        return {name: why for name, why in self._reasons.items() if why is not None}

    def skip(self, name: str, reason: str) -> None:
        self._reasons[name] = reason

    def start(
        self, name: str, work: Callable[..., _Found], /, *args: Any, **kwargs: Any
    ) -> Future[_Found | None]:
        """The result is None if the step fails."""
        return self._start(name, functools.partial(work, *args, **kwargs), announced=True)

    def start_quietly(
        self, name: str, work: Callable[..., _Found], /, *args: Any
    ) -> Future[_Found | None]:
        """For one of hundreds, which would flood a log of the progress."""
        return self._start(name, functools.partial(work, *args), announced=False)

    def _start(
        self, name: str, work: Callable[[], _Found], *, announced: bool
    ) -> Future[_Found | None]:
        def run() -> _Found | None:
            try:
                with self._line.step(name, announced=announced):
                    return work()
            except Exception as error:
                self.skip(name, reason_for(error))
                return None

        self._reasons[name] = None
        return self.submit(run)


def finished(started: Mapping[str, Future[_Found | None]]) -> dict[str, _Found]:
    """The results of those that did not fail."""
    return {name: found for name, each in started.items() if (found := each.result()) is not None}


def intervals(ranking: Comparison, level: float) -> dict[str, Intervals]:
    """By model. Profiles go to the chosen model first, then down the ranking while time allows."""
    allowance, work = effort.Allowance(effort.FOR_INTERVALS), {}
    for fit in dict.fromkeys([ranking.simplest, *ranking]):
        if not fit.has_maximum:
            continue
        # Wald's interval gives way to the profile's where there is no standard error.
        without_error = [name for name in fit.free if math.isnan(fit.se[name])]
        least, more = (
            sum(effort.of_a_profile(fit, name) for name in names)
            for names in (without_error, _worth_a_profile(fit))
        )
        if allowance.covers(least, needed=fit is ranking.simplest):
            work[fit] = allowance.covers(more)
    fits, found = [fit for fit in ranking if fit in work], {}
    with progress_bar(len(fits), "models", None) as bar:
        results = in_parallel(lambda fit: _intervals_of(fit, level, profiles=work[fit]), fits)
        for fit, result in zip(fits, results, strict=True):
            found[fit.name] = result
            bar.update(1)
    return found


def _worth_a_profile(fit: Fit) -> list[str]:
    """With few failures all that have a standard error, and otherwise the shares, such as q."""
    few, bounds = fit.data.num_failures < _FAILURES_FOR_WALD, fit.space.bounds
    return [
        name
        for name, ends in zip(fit.free, bounds, strict=True)
        if (few or np.isfinite(ends).all()) and fit.se[name] > 0
    ]


def _intervals_of(fit: Fit, level: float, *, profiles: bool) -> Intervals:
    """The profile's where Wald's is too short, or for a share, could never reach a bound.

    On long data the two agree, but for an estimate so near a bound that the logit stretches its
    interval.
    """
    found, short = fit.confint(level=level), padded_length(fit.data.num_rows) <= BLOCK
    for name in _worth_a_profile(fit) if profiles else ():
        plain = 2 * normal_quantile(level) * fit.se[name]
        if short or np.ptp(found[name]) > 2 * plain:
            found[name] = profile_interval(fit, fit.free.index(name), level)
    return found


def start_check(
    fit: Fit, steps: Steps, draws: int | None, seed: int, executor: Executor | None
) -> Future[GoodnessOfFit | None] | None:
    """With `draws` refits, or else until the verdict is clear or no more can be afforded."""
    options: dict[str, Any] = {"draws": draws, "seed": seed, "executor": executor}
    if draws is None:
        options["most_draws"] = effort.most_draws(fit)
        if options["most_draws"] is None:
            steps.skip(
                "check of fit",
                "Refitting so many events takes long, and would find some misfit in any model. "
                "Look at the plots, or ask for it with draws=39 (--draws 39).",
            )
            return None
    return steps.start("check of fit", goodness_of_fit, fit, **options)


def notes_on(check: GoodnessOfFit, fit: Fit) -> tuple[str, ...]:
    """A caveat if the cost of refits, and not a clear verdict, ended the check."""
    most = effort.most_draws(fit) or 0
    if most == USUAL_DRAWS or (check.draws or 0) <= most - DRAWS_BETWEEN_LOOKS:
        return ()
    return (
        f"As refits are slow on these data, the check of fit used {check.draws} simulated data "
        f"sets and not {USUAL_DRAWS}, so its p-value is coarse. Set draws= (--draws) for more.",
    )


def horizon_for(data: Histories) -> float | None:
    """A round time ahead, near a fifth of the usual record's length."""
    reach = float(np.mean(data.end)) / 5
    if not reach > 0:
        return None
    power = 10.0 ** math.floor(math.log10(reach))
    return min((power * step for step in (1, 2, 5, 10)), key=lambda x: abs(math.log(x / reach)))


def plan_for(evidence: Fit | Average, renews: bool, life: float, **options: Any) -> Plan:
    """Only a PM that makes a system new starts a cycle; any other is costed over `life`."""
    plan = optimal_period(evidence, horizon=None if renews else life, **options)
    if plan.status == "failed":
        raise ModelError(plan.reason)
    return plan
