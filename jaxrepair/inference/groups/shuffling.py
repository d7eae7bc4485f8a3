"""Whether groups differ by more than the systems within them do.

The chi-square law of a likelihood ratio supposes that the systems of a group are alike. If they
are not, any division of the fleet looks real. So the ratio is set against those of other divisions
of the same systems, into groups of the same sizes.
"""

import collections
import math
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float, Int

from jaxrepair._display import counted
from jaxrepair.data.histories import Histories
from jaxrepair.inference.checks.hypotheses import SIGNIFICANT, HypothesisTest, chi_square_tail
from jaxrepair.inference.checks.sequential import DRAWS_BETWEEN_LOOKS, Enough, Outcome, Stopping
from jaxrepair.inference.fits import Fit
from jaxrepair.inference.mle.batches import solve_groups
from jaxrepair.inference.space import Space

_Division = Int[np.ndarray, " systems"]
_ROWS_AT_ONCE = 500_000
# Two searches of the same rows in another order agree to this.
_ROUNDING = 1e-6
_COUNTLESS = 1e15
_UNLIKE_AGES = 1.25


def group_test(
    common: Fit,
    fits: list[Fit],
    groups: dict[str, Histories],
    shared: tuple[str, ...],
    stopping: Stopping,
    seed: int,
) -> HypothesisTest:
    """The `fits` of the `groups` against the `common` fit to all their systems."""
    data, numbers = common.data, {name: index for index, name in enumerate(groups)}
    member = np.array([numbers[label] for label in data.groups or ()])
    # Values from the pooled fit are the same for every division, which keeps the test exact.
    space = common.space.holding({name: common.params[name] for name in shared})
    outcome, is_exact = _shuffle_test(space, data, member, stopping, seed)
    ratio = max(2 * (sum(fit.loglik for fit in fits) - common.loglik), 0.0)
    df = (len(groups) - 1) * len(space.free)
    divisions, if_alike = _count_divisions(member), chi_square_tail(ratio, df)
    if outcome.p_value <= SIGNIFICANT:
        conclusion = "The groups differ, by more than the systems within them do."
        ages = [np.median(each.end) for each in groups.values()]
        if max(ages) > _UNLIKE_AGES * min(ages):
            conclusion += (
                " They were observed to different ages, though, so a wrong model of ageing could "
                "cause that. Their curves need no model."
            )
    elif divisions * SIGNIFICANT < 1:
        conclusion = (
            f"With {counted(member.size, 'system')} in {len(groups)} groups, a difference between "
            "the groups cannot be told from one between single systems."
        )
        if if_alike <= SIGNIFICANT:
            conclusion += " Under this model, one or the other is there."
    else:
        conclusion = "The groups were not found to differ."
        if if_alike <= SIGNIFICANT:
            conclusion += " They look different, but so do other divisions of the same systems."
    exact = f"all {counted(int(divisions), 'division')} of the systems"
    return HypothesisTest(
        "Likelihood ratio of the groups against one pooled fit",
        ratio,
        outcome.p_value,
        df,
        conclusion,
        method=exact if is_exact else outcome.describe("systems shuffled between groups"),
        draws=None if is_exact else outcome.draws,
    )


def _count_divisions(member: _Division) -> float:
    """Into groups of these sizes. Two groups of one size give the same ratio when swapped."""
    sizes = np.bincount(member).tolist()
    alike = collections.Counter(sizes).values()
    log_count = math.lgamma(member.size + 1) - sum(math.lgamma(n + 1) for n in (*sizes, *alike))
    return round(math.exp(min(log_count, math.log(_COUNTLESS))))


def _shuffle_test(
    space: Space, data: Histories, member: _Division, stopping: Stopping, seed: int
) -> tuple[Outcome, bool]:
    """The test, and whether it took every division in place of random ones."""
    random = np.random.default_rng(seed)
    least = _logliks(space, data, member[None])[0] - _ROUNDING

    def reached(logliks: np.ndarray) -> int:
        return int(np.sum(logliks >= least))

    if (count := _count_divisions(member)) <= stopping.most + 1:
        logliks = _logliks(space, data, _all_divisions(member, int(count), random))
        return Outcome(reached(logliks) / count, logliks, reached(logliks)), True

    def simulate(enough: Enough | None) -> np.ndarray:
        logliks = np.zeros(0)
        while logliks.size < stopping.most and not (enough and logliks.size and enough(logliks)):
            more = min(DRAWS_BETWEEN_LOOKS - (not logliks.size), stopping.most - logliks.size)
            divisions = np.array([random.permutation(member) for _ in range(more)])
            logliks = np.append(logliks, _logliks(space, data, divisions))
        return logliks

    return stopping.run(simulate, reached), False


def _all_divisions(
    member: _Division, count: int, random: np.random.Generator
) -> Int[np.ndarray, "divisions systems"]:
    """They are few, so drawing until all have come up is quick."""
    found: dict[bytes, _Division] = {}
    while len(found) < count:
        division = random.permutation(member)
        # Each group is known by its first system, whatever its number.
        found.setdefault(np.unique(division, return_index=True)[1][division].tobytes(), division)
    return np.array(list(found.values()))


def _logliks(
    space: Space, data: Histories, divisions: Int[np.ndarray, "divisions systems"]
) -> Float[np.ndarray, " divisions"]:
    """The sum of the groups' maxima. A division with no maximum counts against a difference."""
    total = np.concatenate(list(_group_logliks(space, data, divisions))).sum(axis=1)
    return np.where(np.isfinite(total), total, np.finfo(float).max)


def _group_logliks(space: Space, data: Histories, divisions: np.ndarray) -> Iterator[np.ndarray]:
    sizes, at_once = np.bincount(divisions[0]), max(_ROWS_AT_ONCE // data.num_rows, 1)
    for start in range(0, len(divisions), at_once):
        some = divisions[start : start + at_once]
        fleet = data.select(np.argsort(some, axis=1, kind="stable").ravel())
        offsets = fleet.offsets[np.append(0, np.cumsum(np.tile(sizes, len(some))))]
        loglik = solve_groups(space, fleet, offsets, sizes_as_if=1).loglik
        # A group with no failures is best explained by a rate of zero.
        failed = np.add.reduceat(fleet.failures, offsets[:-1]) > 0
        yield np.where(failed, np.where(np.isfinite(loglik), loglik, np.nan), 0.0).reshape(
            len(some), -1
        )
