"""The steps of an analysis, each of which may fail without stopping the others."""

import contextlib
import importlib
import math
from collections.abc import Callable, Mapping
from concurrent.futures import Executor, Future
from typing import Any, TypeVar

import numpy as np

from jaxrepair._checks import normal_quantile
from jaxrepair._display import counted, listing
from jaxrepair._parallel import Threads, in_parallel, progress_bar
from jaxrepair.data.histories import Histories
from jaxrepair.decisions.plans.plan_result import Plan
from jaxrepair.decisions.plans.planning import optimal_period
from jaxrepair.errors import JaxrepairError, ModelError
from jaxrepair.inference.averaging.candidates import FAILURES_PER_PARAMETER, Candidate, candidates
from jaxrepair.inference.checks.goodness import GoodnessOfFit, goodness_of_fit
from jaxrepair.inference.checks.hypotheses import HypothesisTest
from jaxrepair.inference.checks.sequential import DRAWS_BETWEEN_LOOKS, USUAL_DRAWS
from jaxrepair.inference.checks.trend import trend_test
from jaxrepair.inference.fits import Fit
from jaxrepair.inference.mle.comparison import Comparison, compare
from jaxrepair.inference.mle.fit_record import Intervals
from jaxrepair.inference.mle.fitting import fit_space
from jaxrepair.inference.mle.intervals import profile_interval
from jaxrepair.models.dynamics.rows import BLOCK, padded_length
from jaxrepair.report import effort
from jaxrepair.report.findings import fit_step, reason_for
from jaxrepair.report.progress import ProgressLine

_Found = TypeVar("_Found")

_ALWAYS_FITTED = (Candidate("hpp"), Candidate("nhpp"))
# Lewis-Robinson's test estimates the variance of each system's gaps, and is weak with fewer.
_FAILURES_FOR_A_VARIANCE = 10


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

        def run() -> _Found | None:
            try:
                with self._line.step(name):
                    return work(*args, **kwargs)
            except Exception as error:
                self.skip(name, reason_for(error))
                return None

        self._reasons[name] = None
        return self.submit(run)


def finished(started: Mapping[str, Future[_Found | None]]) -> dict[str, _Found]:
    """The results of those that did not fail."""
    return {name: found for name, each in started.items() if (found := each.result()) is not None}


def trend_of(data: Histories) -> HypothesisTest:
    """Lewis-Robinson's test where it has power, since Laplace's takes clustering for a trend."""
    if (
        data.count is None
        and data.num_failures >= _FAILURES_FOR_A_VARIANCE * data.num_systems
        and not any(data.preventive)
    ):
        with contextlib.suppress(JaxrepairError):
            return trend_test(data, method="lewis-robinson")
    return trend_test(data)


def fit_models(
    data: Histories, steps: Steps, systems_differ: Callable[[], bool]
) -> tuple[Comparison | None, dict[str, Candidate]]:
    """The ranking, and by name what each model is. The plain ones need not wait for the answer."""
    spaces = {each: each.space(data) for each in candidates(data)}
    most = max(data.num_failures // FAILURES_PER_PARAMETER, len(spaces[Candidate("hpp")].free))
    if large := [space.name for space in spaces.values() if len(space.free) > most]:
        steps.skip(
            "larger models",
            f"{counted(data.num_failures, 'failure')} cannot support {listing(large, 12)}: a "
            f"model needs {FAILURES_PER_PARAMETER} for each parameter.",
        )
    kinds: dict[str, Candidate] = {}
    allowance = effort.Allowance(effort.FOR_FITS)

    def start(*wanted: Candidate) -> dict[str, Future[Fit | None]]:
        started = {}
        for kind in wanted:
            space = spaces.get(kind) or kind.space(data)
            if len(space.free) > most or space.name in kinds:
                continue
            kinds[space.name], step = kind, fit_step(space.name)
            if allowance.covers(effort.of_a_fit(space, data), needed=kind in _ALWAYS_FITTED):
                started[space.name] = steps.start(step, fit_space, space, data)
            else:
                steps.skip(step, "It would take long on these data; `jaxrepair fit` can fit it.")
        return started

    plain, frail = start(*spaces), {}
    if differ := systems_differ():
        # Differences between systems can pass for an effect of repairs, so the model that wins
        # without a frailty need not be the one that wins with it.
        frail = start(Candidate("hpp", frailty="gamma"), Candidate("nhpp", frailty="gamma"))
    fits = list(finished(plain).values())
    if fits and differ:
        frail |= start(kinds[compare(fits, data).simplest.name]._replace(frailty="gamma"))
    fits += finished(frail).values()
    return compare(fits, data) if fits else None, kinds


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
            for names in (without_error, _shares(fit))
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


def _shares(fit: Fit) -> list[str]:
    """The parameters with two bounds, such as q, that have a standard error."""
    bounds = zip(fit.free, fit.space.bounds, strict=True)
    return [name for name, ends in bounds if np.isfinite(ends).all() and fit.se[name] > 0]


def _intervals_of(fit: Fit, level: float, *, profiles: bool) -> Intervals:
    """Wald's, but the profile's for a share, whose Wald interval never reaches a bound.

    On long data the two agree, but for an estimate so near a bound that the logit stretches its
    interval.
    """
    found, short = fit.confint(level=level), padded_length(fit.data.num_rows) <= BLOCK
    for name in _shares(fit) if profiles else ():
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


def plan_for(fit: Fit, kind: Candidate, life: float, **options: Any) -> Plan:
    """Only a PM that makes a system new starts a cycle; any other is costed over `life`."""
    plan = optimal_period(fit, horizon=life if kind.pm else None, **options)
    if plan.status == "failed":
        raise ModelError(plan.reason)
    return plan
