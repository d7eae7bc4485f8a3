"""Where a spline's knots go: among the virtual ages at which the failures probably came."""

import dataclasses
import math
from collections.abc import Sequence

import jax
import numpy as np
from jaxtyping import Float

from jaxrepair._precision import is_traced
from jaxrepair.data.histories import Histories
from jaxrepair.errors import ModelError
from jaxrepair.models.baselines.spline import Spline
from jaxrepair.models.modes.process import Modes, paired_parameters, with_parts
from jaxrepair.models.parameters import Parameter, modules_of
from jaxrepair.models.processes import Process

_PerRow = Float[np.ndarray, " rows"]

# The ages depend on q and its like, so these shares of their ranges are tried.
_SHARES = (0.001, 0.01, 0.04, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.97, 0.999)
# So many rows are plenty for a few quantiles.
_MOST_ROWS = 5000
# The outer knots leave 1% of the failures beyond them. The others are evenly spaced on Weibull
# paper: crowded among the oldest ages, they would make the likelihood bumpy in q.
_OUTER_HAZARDS = (-math.log(0.99), -math.log(0.01))
# In ln(age). It keeps knots apart where many failures share an age.
_LEAST_WIDTH = 0.02


def lacks_knots(model: Process) -> bool:
    return any(_is_bare(module) for _, module in modules_of(model))


def _is_bare(node: object) -> bool:
    return isinstance(node, Spline) and node.knots is None


def with_knots(model: Process, free: Sequence[Parameter], data: Histories) -> Process:
    """The model, with knots for each spline that has none."""
    if is_traced(model, data):
        raise ModelError(
            "A spline's knots cannot be placed inside jit, vmap or grad. Give Spline(knots=...), "
            "or pass the model of an earlier fit."
        )
    if isinstance(model, Modes):
        names, paired = {each.name for each in free}, paired_parameters(model)
        parts = {
            mode: with_knots(
                part, [y for x, y in paired[mode] if x.name in names], model.history(data, mode)
            )
            for mode, part in model.parts.items()
            if lacks_knots(part)
        }
        return with_parts(model, model.parts | parts)
    if not model.structure().has_age:
        raise ModelError(
            "Only your own dynamics know at what ages they use a spline. Give Spline(knots=...)."
        )
    ages, weights = _failure_ages(model, free, data)

    def placed(spline: Spline) -> Spline:
        levels = -np.expm1(-np.geomspace(*_OUTER_HAZARDS, len(spline.log_shapes) + 1))
        logs = np.log(_quantiles(ages, weights, levels))
        room = _LEAST_WIDTH * np.arange(logs.size)
        return dataclasses.replace(spline, knots=np.exp(np.maximum.accumulate(logs - room) + room))

    return jax.tree.map(lambda x: placed(x) if _is_bare(x) else x, model, is_leaf=_is_bare)


def _failure_ages(
    model: Process, free: Sequence[Parameter], data: Histories
) -> tuple[np.ndarray, np.ndarray]:
    """The ages under each trial of the rules, weighted by how well a step hazard fits them."""
    ranged = {
        each.name: (each.constraint.lower, each.constraint.upper - each.constraint.lower)
        for each in free
        if each.constraint.closed and math.isfinite(each.constraint.upper - each.constraint.lower)
    }
    usable = np.flatnonzero(data.observed)
    # Not every n-th row, which could be the same event of every system.
    rows = np.random.default_rng(0).choice(usable, min(usable.size, _MOST_ROWS), replace=False)
    gaps, failures = data.gap[rows], np.asarray(data.failures, float)[rows]
    ends, scores = [], []
    for share in _SHARES if ranged else _SHARES[:1]:
        trial = model.with_params({name: low + share * x for name, (low, x) in ranged.items()})
        after = np.asarray(trial.effective_ages(data))
        starts = np.where(data.first, model.structure().initial_age, np.roll(after, 1))[rows]
        ends.append(starts + gaps)
        scores.append(_step_loglik(starts, ends[-1], failures))
    ages = np.concatenate(ends)
    weights = np.outer(np.exp(scores - np.max(scores)), failures).ravel() * (ages > 0)
    if not weights.any():
        return (np.array([max(np.max(data.time), 1.0)]), np.ones(1))
    return ages[weights > 0], weights[weights > 0]


def _step_loglik(starts: _PerRow, ends: _PerRow, failures: _PerRow) -> float:
    """The best log-likelihood of a hazard that is constant between quantiles of the failures."""
    if not np.any(failures := failures * (ends > starts)):
        return 0.0
    steps = math.ceil(2 * np.count_nonzero(failures) ** (1 / 3))
    edges = np.unique(_quantiles(ends, failures, np.arange(1, steps) / steps))
    counts = np.bincount(np.searchsorted(edges, ends), failures, edges.size + 1)
    until = np.append(edges, np.inf)[:, None]
    times = np.diff(np.sum(np.minimum(ends, until) - np.minimum(starts, until), axis=1), prepend=0)
    seen = (counts > 0) & (times > 0)
    return float(counts[seen] @ np.log(counts[seen] / times[seen]))


def _quantiles(values: np.ndarray, weights: np.ndarray, levels: np.ndarray) -> np.ndarray:
    return np.quantile(values, levels, weights=weights, method="inverted_cdf")
