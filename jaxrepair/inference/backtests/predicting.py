"""From what was believed at each origin to predictions of the stretch that followed it."""

import collections
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxrepair.inference.backtests.crps import Quadrature
from jaxrepair.inference.backtests.following import Followed, Follower
from jaxrepair.inference.backtests.origins import Origins
from jaxrepair.inference.mle.batches import solve_groups
from jaxrepair.inference.mle.search.solutions import UNBOUNDED
from jaxrepair.inference.space import Space

# The draws behind each gap's survival curve. Where gaps are many, the draws differ little.
_CURVES, _FEWEST_FOR_A_GAP, _MOST_FOR_A_GAP = 2**13, 32, 128


class Belief(NamedTuple):
    """Weighted draws of one model. The weights of all models at an origin add up to one."""

    follower: Follower
    followed: Followed
    weights: Float[np.ndarray, " draws"]


class Predictions(NamedTuple):
    """One model's, or one average's. They are NaN where an origin gave none.

    Attributes:
        log_score, at_most: As in `Followed`, for every piece of the log.
        crps: For the gaps of the quadrature.
    """

    made: Bool[np.ndarray, " origins"]
    log_score: Float[np.ndarray, " pieces"]
    at_most: Float[np.ndarray, " pieces"]
    crps: Float[np.ndarray, " gaps"]


class _Curves(NamedTuple):
    """Survival curves to compute, each a share of one gap's."""

    gap: Int[np.ndarray, " curves"]
    share: Float[np.ndarray, " curves"]
    values: Float[np.ndarray, "curves free"]
    states: Any


def estimates(space: Space, origins: Origins) -> Iterator[list[Belief]]:
    """At each origin the best maximum of the likelihood, or nothing if there is none."""
    follower = Follower(space, origins)
    if not space.free:
        given = follower.follow(np.zeros((1, 0)), origins.predicted)
        yield from [[Belief(follower, given, np.ones(1))]] * len(origins)
        return
    found = solve_groups(space, *origins.all_known)
    for start in range(0, len(origins), follower.lanes):
        followed = follower.follow(found.values[start : start + follower.lanes], origins.predicted)
        for lane, status in enumerate(found.status[start : start + follower.lanes]):
            yield [Belief(follower, followed.of(lane), np.ones(1))] if status < UNBOUNDED else []


def predict(
    beliefs: Iterable[list[Belief]],
    origins: Origins,
    quadrature: Quadrature,
    stream: np.random.Generator,
) -> Predictions:
    """Average the densities, and not their logarithms, over each origin's draws."""
    log_score, at_most = np.full((2, origins.row.size), np.nan)
    curves: dict[Follower, list[_Curves]] = collections.defaultdict(list)
    made, predicted_at = np.zeros(len(origins), bool), origins.predicted_at[quadrature.pieces]
    count = int(np.clip(_CURVES // max(predicted_at.size, 1), _FEWEST_FOR_A_GAP, _MOST_FOR_A_GAP))
    for origin, held in enumerate(beliefs):
        if not held:
            continue
        made[origin], pieces = True, origins.predicted_by(origin)
        places = [(each.followed, each.followed.places(pieces)) for each in held]
        weights = np.concatenate([each.weights for each in held])
        terms = np.concatenate([followed.terms[:, at] for followed, at in places])
        log_score[pieces] = _log_mean(terms, weights)
        at_most[pieces] = weights @ np.concatenate([x.at_most[:, at] for x, at in places])
        gaps = np.flatnonzero(predicted_at == origin)
        for follower, wanted in _resampled(held, gaps, quadrature, count, stream):
            curves[follower].append(wanted)

    survival = np.zeros(quadrature.spans.shape)
    for follower, parts in curves.items():
        gap, share, values, states = jax.tree.map(lambda *x: np.concatenate(x), *parts)
        found = follower.survival(values, states, quadrature.pieces[gap], quadrature.spans[gap])
        starts = np.flatnonzero(np.diff(gap, prepend=-1))
        survival[gap[starts]] += np.add.reduceat(share[:, None] * found, starts)
    crps = np.where(made[predicted_at], quadrature.scores(survival), np.nan)
    return Predictions(made, log_score, at_most, crps)


def _log_mean(terms: np.ndarray, weights: np.ndarray) -> np.ndarray:
    terms, weights = terms[weights > 0], weights[weights > 0]
    top = np.nan_to_num(terms.max(axis=0), neginf=0.0)
    with np.errstate(divide="ignore"):
        return top + np.log(weights @ np.exp(terms - top))


def _resampled(
    held: list[Belief],
    gaps: Int[np.ndarray, " gaps"],
    quadrature: Quadrature,
    count: int,
    stream: np.random.Generator,
) -> Iterator[tuple[Follower, _Curves]]:
    """For each gap `count` draws, spread evenly over the weights. Repeats are computed once."""
    ends = np.cumsum(np.concatenate([each.weights for each in held]))
    chosen = np.searchsorted(ends, (np.arange(count) + stream.random((gaps.size, 1))) / count)
    pairs = gaps[:, None] * ends.size + chosen.clip(max=ends.size - 1)
    pairs, repeats = np.unique(pairs, return_counts=True)
    gap, draw = np.divmod(pairs, ends.size)
    for follower, followed, weights in held:
        if (own := (draw >= 0) & (draw < weights.size)).any():
            at = draw[own], followed.places(quadrature.pieces[gap[own]])
            states = jax.tree.map(lambda x, at=at: x[at], followed.states)
            yield follower, _Curves(gap[own], repeats[own] / count, followed.values[at[0]], states)
        draw = draw - weights.size
