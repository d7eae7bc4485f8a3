"""Availability up to a horizon without simulation, for one model and no PM.

A system is running at t after n repairs, which took S_n in all, if it has just n failures in the
running time t - S_n. So the point availability is the sum over n of p_n convolved with the law of
S_n, where p_n(u) is the probability of n failures in the running time u.
"""

import math

import numpy as np
from jaxtyping import Float

from jaxrepair.decisions.availability.simulated import TIMES, Ahead
from jaxrepair.decisions.stops.fleet_futures import Fleet
from jaxrepair.errors import ModelError
from jaxrepair.inference.durations import ODDS, Duration
from jaxrepair.models.one_model import OneModel
from jaxrepair.theory.counts.count_laws import count_distribution

_OnLattice = Float[np.ndarray, " lattice"]

_CELLS = 256 * TIMES
# The laws of the count are found at the cubes of these, since early failures crowd near zero.
_NODES = np.linspace(0, 1, 385)
_MOST_SYSTEMS, _MOST_FAILURES = 16, 40
# The grid is trusted only if the simulation is within so many of its standard errors.
_AGREEMENT, _LEAST_ERROR = 6.0, 1e-6


def made_exact(ahead: Ahead, fleet: Fleet, repair: Duration, horizon: float) -> Ahead:
    """With exact expectations in place of the simulated ones, where the model allows."""
    evidence, data = fleet.evidence, fleet.data
    structure, failures = evidence.space.structure, float(ahead.stops.sum())
    suits = structure.is_kijima and not (structure.has_frailty or evidence.by_system)
    if not (suits and fleet.plug_in) or fleet.course.policies or failures > _MOST_FAILURES:
        return ahead
    if data is not None and (data.num_systems > _MOST_SYSTEMS or np.any(data.still_down)):
        return ahead
    starts = [None] if data is None else [data.select([at]) for at in range(data.num_systems)]
    one, found = OneModel(evidence.model, evidence.data), []
    most = int(failures + 10 * math.sqrt(failures) + 15)
    for history in starts:
        asked = {"most": most, "covariates": fleet.covariates or None}
        try:
            # Where there is no grid it simulates, and a single path shows that by its certainty.
            laws = count_distribution(one, horizon * _NODES**3, history, draws=1, **asked)  # type: ignore[arg-type]
        except ModelError:
            return ahead
        if np.isin(laws, (0, 1)).all():
            return ahead
        found.append(_convolved(laws, _on_lattice(repair, horizon)))
    points, counts = map(np.array, zip(*found, strict=True))
    means = np.cumsum(points[:, 1:] + points[:, :-1], axis=1) / (2 * np.arange(1, _CELLS + 1))
    point, mean = (
        x.mean(axis=0)[_CELLS // TIMES - 1 :: _CELLS // TIMES] for x in (points[:, 1:], means)
    )
    if not abs(mean[-1] - ahead.mean[-1]) <= _AGREEMENT * ahead.se + _LEAST_ERROR:
        return ahead
    return ahead._replace(
        point=point.clip(0, 1),
        mean=mean.clip(0, 1),
        stops=np.array([counts.mean()]),
        downtime=np.array([horizon * max(1 - mean[-1], 0.0)]),
        by_system=means[:, -1],
        se=0.0,
        point_se=0.0,
        warnings=[],
    )


def _on_lattice(repair: Duration, horizon: float) -> _OnLattice:
    """Each duration is shared between two nodes, which keeps the mean however short repairs are."""
    place = np.minimum(repair.quantiles * (_CELLS / horizon), _CELLS + 1)
    node, odds = place.astype(int), ODDS * (1 - repair.instant)
    weights = np.bincount(node + 1, odds * (place - node), _CELLS + 3)
    weights += np.bincount(node, odds * (1 - place + node), _CELLS + 3)
    weights[0] += repair.instant
    return weights[: _CELLS + 1]


def _convolved(
    laws: Float[np.ndarray, "nodes counts"], repair: _OnLattice
) -> tuple[_OnLattice, float]:
    """The point availability, and the expected failures by the horizon."""
    from scipy.interpolate import CubicSpline

    chances = CubicSpline(_NODES, laws)(np.cbrt(np.linspace(0, 1, _CELLS + 1))).T
    point, failures, more = np.zeros(_CELLS + 1), 0.0, np.ones(_CELLS + 1)
    stood = np.append(1.0, np.zeros(_CELLS))
    for chance in chances[:-1]:
        point += _convolution(chance, stood)
        more -= chance
        failures += float(more[::-1] @ stood)
        stood = _convolution(stood, repair)
    return point, failures


def _convolution(one: _OnLattice, other: _OnLattice) -> _OnLattice:
    size = 2 ** (2 * _CELLS).bit_length()
    return np.fft.irfft(np.fft.rfft(one, size) * np.fft.rfft(other, size))[: _CELLS + 1]
