"""Availability up to a horizon, from simulated futures. They serve any model and policy."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxrepair.decisions.availability.stop_times import StopTimes
from jaxrepair.decisions.stops.fleet_futures import Fleet, warning_of_the_lost
from jaxrepair.decisions.stops.stop_walks import NO_STOP

TIMES = 50
_MOST_FUTURES, _FEW_STOPS = 2**18, 100

_ByTime = Float[np.ndarray, " times"]


class Ahead(NamedTuple):
    """Expectations for one system of the fleet, at `TIMES` equal steps up to the horizon.

    Attributes:
        point, mean: The probability of running at each time, and the share of the time until then.
        stops, downtime: Those within the horizon, by kind.
        by_system: Each one's `mean` at the horizon.
        shares: The share of the horizon that the fleet was down in each future.
        se, point_se: The standard errors that simulation leaves in the last of each curve.
    """

    point: _ByTime
    mean: _ByTime
    stops: Float[np.ndarray, " kinds"]
    downtime: Float[np.ndarray, " kinds"]
    by_system: Float[np.ndarray, " systems"]
    shares: Float[np.ndarray, "repeats draws"]
    se: float
    point_se: float
    warnings: list[str]


def simulated(
    fleet: Fleet, times: StopTimes, horizon: float, futures: int | None, work: float
) -> Ahead:
    size = fleet.size_for(horizon, futures, _MOST_FUTURES, work, times.lasting)
    systems, kinds = len(fleet.systems), len(fleet.kinds)
    # Each start adds one to the number of systems that are down, and each end takes one away.
    changes, moments = np.zeros((2, TIMES + 1))
    by_future, by_system = np.zeros(size.futures), np.zeros(systems)
    stops, downtime = np.zeros((2, kinds))
    lost, undefined = np.zeros((2, size.futures), bool)

    def add(system: np.ndarray, future: np.ndarray, start: np.ndarray, end: np.ndarray) -> None:
        for sign, time in ((1, start), (-1, end)):
            cell = np.minimum(time * (TIMES / horizon), TIMES).astype(int)
            changes[:] += sign * np.bincount(cell, minlength=TIMES + 1)
            moments[:] += sign * np.bincount(cell, np.minimum(time, horizon), TIMES + 1)
        within = np.minimum(end, horizon) - np.minimum(start, horizon)
        np.add.at(by_future, future, within)
        np.add.at(by_system, system, within)

    down = times.still_down(fleet, size.futures)
    for system, left in down.items():
        add(np.full(left.size, system), np.arange(left.size), np.zeros(left.size), left)
    for block in fleet.blocks(horizon, size, times.lasting, down):
        stopped = block.kind != NO_STOP
        path, start, kind = np.nonzero(stopped)[1], block.start[stopped], block.kind[stopped]
        end = start + block.length[stopped]
        add(block.system[path], block.future[path], start, end)
        stops += np.bincount(kind, minlength=kinds)
        downtime += np.bincount(kind, np.minimum(end, horizon) - start, kinds)
        if (over := block.lost | block.undefined).any():
            rest = block.reached[over], np.full(over.sum(), np.inf)
            add(block.system[over], block.future[over], np.nan_to_num(rest[0]), rest[1])
            lost[block.future[block.lost]] = undefined[block.future[block.undefined]] = True
    paths, grid = size.futures * systems, horizon * np.arange(1, TIMES + 1) / TIMES
    standing, begun = np.cumsum(changes)[:-1], np.cumsum(moments)[:-1]
    shares = (by_future / (systems * horizon)).reshape(size.repeats, -1)
    spread = shares if shares.shape[1] == 1 else shares.mean(axis=0)
    rare = (
        "Hardly any stop came in the simulated futures, so the downtime is just known to be low. "
        "Give a longer horizon, or more draws."
    )
    warnings = warning_of_the_lost(
        lost.mean(), undefined.mean(), *["taken as down from then on"] * 2
    )
    return Ahead(
        point=1 - standing / paths,
        mean=1 - (standing - begun / grid) / paths,
        stops=stops / paths,
        downtime=downtime / paths,
        by_system=1 - by_system / (size.futures * horizon),
        shares=shares,
        se=float(spread.std(ddof=1) / np.sqrt(spread.size)),
        point_se=float(np.sqrt((standing[-1] + 1) * (1 - standing[-1] / paths)) / paths),
        warnings=warnings + [rare] * bool(stops.sum() < _FEW_STOPS and not down),
    )


def interval_of(shares: Float[np.ndarray, "repeats draws"], level: float) -> tuple[float, float]:
    """That of the expected availability, from shares of downtime under draws of the parameters.

    The mean of each draw's few futures is noisy, which would widen it. How well two halves of the
    futures agree tells how much of the spread is real, and the rest is taken out.
    """
    # Square roots have much the same noise under every draw.
    halves = np.sqrt([shares[::2].mean(axis=0), shares[1::2].mean(axis=0)])
    roots = np.sqrt(shares.mean(axis=0))
    noise, spread = np.var(halves[0] - halves[1]) / 4, np.var(roots)
    real = np.sqrt(max(1 - noise / spread, 0.0)) if spread else 0.0
    centre = np.sqrt(max(np.mean(roots**2) - real**2 * spread, 0.0))
    ends = np.quantile(roots, [(1 + level) / 2, (1 - level) / 2]) - roots.mean()
    lower, upper = (1 - (centre + real * ends).clip(0, 1) ** 2).tolist()
    return lower, upper
