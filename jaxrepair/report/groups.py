"""The step of an analysis that compares groups of assets."""

from concurrent.futures import Future

from jaxrepair.data.histories import NO_GROUP
from jaxrepair.inference.checks.sequential import DRAWS_BETWEEN_LOOKS, FEWEST_DRAWS, USUAL_DRAWS
from jaxrepair.inference.fits import Fit
from jaxrepair.inference.groups.comparing import compare_groups
from jaxrepair.inference.groups.group_result import GroupComparison
from jaxrepair.report import effort
from jaxrepair.report.steps import Steps

_STEP = "comparison of the groups"
_FOR_THE_GROUPS = 10.0
# However short a group is, its search runs on rows that are padded to this many.
_LEAST_ROWS = 96


def start_groups(
    fit: Fit, steps: Steps, level: float, seed: int
) -> Future[GroupComparison | None] | None:
    """Under the model of `fit`, if its data have groups and the refits can be afforded."""
    data = fit.data
    if (count := len(set(data.groups or ()) - {NO_GROUP})) < 2:
        return None
    cost = effort.of_a_fit(fit.space, data, int(fit.solution.iterations))
    afforded = _FOR_THE_GROUPS / (cost * (1 + count * _LEAST_ROWS / data.num_rows))
    if afforded < FEWEST_DRAWS:
        steps.skip(_STEP, "It would take long; `jaxrepair groups` can run it.")
        return None
    most = min(int(afforded + 1) // DRAWS_BETWEEN_LOOKS * DRAWS_BETWEEN_LOOKS - 1, USUAL_DRAWS)
    return steps.start(_STEP, compare_groups, fit, level=level, most_draws=most, seed=seed)
