"""The steps of an analysis, each of which may fail without stopping the others."""

import contextlib
import math
import sys
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np
from tqdm import tqdm

from jaxrepair._checks import normal_quantile
from jaxrepair._display import counted, listing
from jaxrepair.data.histories import Histories
from jaxrepair.decisions.plans.plan_result import Plan
from jaxrepair.decisions.plans.planning import optimal_period
from jaxrepair.errors import JaxrepairError, ModelError
from jaxrepair.inference.checks.hypotheses import HypothesisTest
from jaxrepair.inference.checks.trend import trend_test
from jaxrepair.inference.fits import Fit
from jaxrepair.inference.mle.comparison import Comparison, compare
from jaxrepair.inference.mle.fit_record import Intervals
from jaxrepair.inference.mle.fitting import fit_space
from jaxrepair.inference.mle.intervals import profile_interval
from jaxrepair.inference.mle.problems import room_for
from jaxrepair.models.dynamics.rows import BLOCK, padded_length
from jaxrepair.report.candidates import FAILURES_PER_PARAMETER, Candidate, candidates
from jaxrepair.report.findings import fit_step, reason_for

_Found = TypeVar("_Found")

USUAL_DRAWS = 499
_FEWEST_DRAWS, _ROWS_REFITTED, _MOST_ROWS_CHECKED = 39, 1_000_000, 250_000


class Steps:
    """Runs steps, says which is running, and keeps the reason for each that did not."""

    def __init__(self, announce: Callable[[str], None]) -> None:
        self.announce = announce
        self.skipped: dict[str, str] = {}

    def run(
        self, name: str, work: Callable[..., _Found], *args: Any, **kwargs: Any
    ) -> _Found | None:
        self.announce(name)
        try:
            return work(*args, **kwargs)
        except Exception as error:
            self.skipped[name] = reason_for(error)
            return None


@contextlib.contextmanager
def announcing(progress: bool | None) -> Iterator[Callable[[str], None]]:
    """One line that is rewritten at a terminal, and a line for each step elsewhere."""
    at_terminal = sys.stderr is not None and sys.stderr.isatty()
    if progress is False or not at_terminal:
        yield lambda name: print(f"Working: {name}", file=sys.stderr) if progress else None
        return
    with tqdm(bar_format="[{elapsed}] {desc}", leave=False) as bar:
        yield lambda name: bar.set_description_str(f"Working: {name}")


def trend_of(data: Histories) -> HypothesisTest:
    """Lewis-Robinson's test where it has power, since Laplace's takes clustering for a trend."""
    if (
        data.count is None
        and data.num_failures >= 10 * data.num_systems
        and not any(data.preventive)
    ):
        with contextlib.suppress(JaxrepairError):
            return trend_test(data, method="lewis-robinson")
    return trend_test(data)


def fit_models(
    data: Histories, steps: Steps, *, systems_differ: bool
) -> tuple[Comparison | None, dict[str, Candidate]]:
    """The ranking, and by name what each model is."""
    spaces = {each: each.space(data) for each in candidates(data)}
    most = max(data.num_failures // FAILURES_PER_PARAMETER, len(spaces[Candidate("hpp")].free))
    if large := [space.name for space in spaces.values() if len(space.free) > most]:
        steps.skipped["larger models"] = (
            f"{counted(data.num_failures, 'failure')} cannot support {listing(large, 12)}: a "
            f"model needs {FAILURES_PER_PARAMETER} for each parameter."
        )
    spaces = {each: space for each, space in spaces.items() if len(space.free) <= most}
    room = room_for(list(spaces.values()), padded_length(data.num_rows))
    kinds = {space.name: each for each, space in spaces.items()}
    tried = [steps.run(fit_step(x.name), fit_space, x, data, room) for x in spaces.values()]
    fits = [each for each in tried if each is not None]
    if not fits:
        return None, kinds
    ranking = compare(fits, data)
    if systems_differ:
        # Differences between systems can pass for an effect of repairs, so the model that wins
        # without a frailty need not be the one that wins with it.
        for plain in dict.fromkeys(
            [Candidate("hpp"), Candidate("nhpp"), kinds[ranking.simplest.name]]
        ):
            kind = plain._replace(frailty="gamma")
            space = kind.space(data)
            if len(space.free) <= most:
                kinds[space.name] = kind
                found = steps.run(fit_step(space.name), fit_space, space, data, room)
                fits += [found] if found is not None else []
    return compare(fits, data), kinds


def intervals_of(fit: Fit, level: float) -> Intervals:
    """Wald's, but the profile's for a share such as q, whose Wald interval never reaches a bound.

    On long data the profile is slow, and is kept for an estimate so near a bound that the logit
    stretches its interval.
    """
    intervals, short = fit.confint(level=level), padded_length(fit.data.num_rows) <= BLOCK
    for index, (name, (lower, upper)) in enumerate(intervals.items()):
        plain = 2 * normal_quantile(level) * fit.se[name]
        is_share = math.isfinite(np.ptp(fit.space.bounds[index]))
        if is_share and plain > 0 and (short or upper - lower > 2 * plain):
            intervals[name] = profile_interval(fit, index, level)
    return intervals


def draws_for(data: Histories) -> int | None:
    """As many refits as take about the same time on any data; None if even a few take too long."""
    rows = max(data.num_rows, data.num_failures)
    if rows > _MOST_ROWS_CHECKED:
        return None
    return int(np.clip(_ROWS_REFITTED // rows // 20 * 20 - 1, _FEWEST_DRAWS, USUAL_DRAWS))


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
