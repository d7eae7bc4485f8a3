"""Availability as a log records it, up to a horizon, and in the long run."""

import dataclasses
from typing import Any

import numpy as np

from jaxrepair._checks import check_count, check_level, check_positive
from jaxrepair._display import Table
from jaxrepair._precision import float64
from jaxrepair._random import Seed, random_streams
from jaxrepair.data.cautions import with_cautions
from jaxrepair.data.histories import Histories
from jaxrepair.data.stops import on_operating_time, pooled
from jaxrepair.decisions.availability.availability_result import Availability
from jaxrepair.decisions.availability.exact import made_exact
from jaxrepair.decisions.availability.long_run import long_run
from jaxrepair.decisions.availability.observed import observed_in
from jaxrepair.decisions.availability.simulated import TIMES, Ahead, interval_of, simulated
from jaxrepair.decisions.availability.stop_times import StopTime, StopTimes, stop_times
from jaxrepair.decisions.stops.fleet_futures import FEWEST_FUTURES, USUAL_WORK, Fleet
from jaxrepair.decisions.stops.setting_out import fleet_ahead
from jaxrepair.errors import DataError, ModelError
from jaxrepair.inference.durations import FAMILIES, mean_duration
from jaxrepair.inference.evidence import evidence_of
from jaxrepair.inference.nonparametric.stop_kinds import has_amounts
from jaxrepair.models.dynamics.rows import check_histories
from jaxrepair.models.one_model import ModelLike
from jaxrepair.models.simulation.policy import Policies

__all__ = ["Availability", "availability"]

# Of the work allowed, for each path that is followed into the long run.
_WORK_FOR_A_PATH = 750


@float64
def availability(
    model: ModelLike | Histories,
    data: Histories | None = None,
    *,
    horizon: float | None = None,
    repair_time: StopTime = None,
    pm_time: StopTime = None,
    policy: Policies = None,
    systems: int | None = None,
    plug_in: bool = False,
    level: float = 0.95,
    draws: int | None = None,
    seed: Seed = 0,
) -> Availability:
    """Find the share of the time that systems run: in the log, ahead and in the long run.

    Nothing ages or fails during a stop.

    Args:
        model: A fit, a posterior, an average or a model. Data alone give only what was observed.
        data: The systems to continue, and the log whose durations are used. The default is those
            fitted, or for a model one new system.
        horizon: The time from now to predict for, on a clock that runs on during stops.
        repair_time, pm_time: How long a repair and a PM take. Each is a constant, a baseline whose
            lifetime is the duration, or a dict of those by part or action. By default a
            distribution is fitted to the log's durations.
        policy: The planned maintenance from now on: a policy or a list of them. By default PM goes
            on as in the log, unlike in `forecast`. Give `[]` for none. Its times are running times.
        systems: Answer for this many new systems, in place of those in the data.
        plug_in: Take the estimates for the truth, which makes the band too narrow.
        level: The level of the band and of the intervals.
        draws: The number of simulated futures of the fleet, 256 or more. By default it falls as the
            number of stops rises.
        seed: Fixes the random draws, so that a call repeats.

    Returns:
        An `Availability`.

    Example:
        >>> model = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.Perfect())
        >>> round(jrp.availability(model, repair_time=10.0).long_run, 3)
        0.899
    """
    check_level(level)
    if isinstance(model, Histories):
        asked = data, horizon, repair_time, pm_time, policy, systems, draws
        if any(option is not None for option in asked):
            raise ModelError(
                "Data alone give the availability that was observed. To predict it, give a fit "
                "or an average, or in the command leave out --observed."
            )
        return _of_the_log(model, level)
    evidence = evidence_of(model, "availability")
    if horizon is not None:
        check_positive("horizon", horizon)
    if draws is not None:
        check_count("draws", draws, least=FEWEST_FUTURES)
    if (data := evidence.data if data is None else data) is not None:
        check_histories(data)
        data = on_operating_time(data)
    for_stops, for_times = random_streams(seed, 2)
    fleet = fleet_ahead(
        evidence, data, systems=systems, policy=policy, plug_in=plug_in, stream=for_stops
    )
    times = stop_times(fleet, repair_time, pm_time, FAMILIES, for_times)
    return predicted(fleet, times, horizon, level, draws, 2 * USUAL_WORK)


def check_has_downtime(data: Histories) -> None:
    if not has_amounts(data.downtime):
        raise DataError(
            "The data hold no downtime. Name the column that says how long each stop lasted "
            "(--downtime-column), or when the system was back (--restored-column). To predict "
            "without one, give repair_time (--repair-time)."
        )


def _of_the_log(data: Histories, level: float) -> Availability:
    check_histories(data)
    check_has_downtime(data)
    data = on_operating_time(data)
    fields, warnings = _observed(data)
    return Availability(
        level=level,
        unit=data.unit,
        mean_repair_time=mean_duration(data, planned=False),
        warnings=with_cautions(data.cautions, warnings),
        **fields,
    )


def _observed(data: Histories | None) -> tuple[dict[str, Any], list[str]]:
    if data is None or not has_amounts(data.downtime):
        return {}, []
    seen = observed_in(pooled(data))
    return {
        "observed": seen.fleet,
        "_systems": seen.systems,
        "_observed_kinds": seen.stops,
    }, seen.warnings


def predicted(
    fleet: Fleet,
    times: StopTimes,
    horizon: float | None,
    level: float,
    futures: int | None,
    work: float,
) -> Availability:
    fields, warnings = _observed(fleet.log)
    if fleet.evidence.data is not None and fleet.evidence.data.includes_downtime:
        warnings.append(
            "The model was fitted on a clock that ran on during stops, so it has somewhat too few "
            "failures. Name the column of downtime in reading (--downtime-column), and fit again."
        )
    settled, kinds = (
        long_run(fleet, times, level, futures or int(work / _WORK_FOR_A_PATH)),
        times.table(fleet.kinds),
    )
    found = Availability(
        level=level,
        unit=fleet.unit,
        name=fleet.evidence.name,
        long_run=settled.availability,
        long_run_interval=settled.interval,
        long_run_reason=settled.reason,
        long_run_mtbf=settled.mtbf,
        mean_repair_time=float(times.means[0]) if times.repairs.sum() == 1 else settled.repair_time,
        plug_in=fleet.plug_in,
        assumptions=" ".join([*fleet.assumptions, "Nothing ages or fails during a stop."]),
        warnings=tuple(dict.fromkeys([*fleet.warnings, *warnings, *times.warnings])),
        _kinds=kinds,
        **fields,
    )
    if horizon is None:
        return found
    ahead = simulated(fleet, times, float(horizon), futures, work)
    ahead = made_exact(ahead, fleet, times.laws[0], float(horizon))
    mean, repairs = float(ahead.mean[-1]), ahead.stops * times.repairs
    lower, upper = np.quantile(1 - ahead.shares, [(1 - level) / 2, (1 + level) / 2]).tolist()
    grid = horizon * np.arange(1, TIMES + 1) / TIMES
    more = {"stops": ahead.stops, "downtime": ahead.downtime}
    return dataclasses.replace(
        found,
        horizon=float(horizon),
        point=float(ahead.point[-1]),
        mean=mean,
        lower=lower,
        upper=upper,
        mean_interval=None if fleet.plug_in else interval_of(ahead.shares, level),
        se=ahead.se,
        point_se=ahead.point_se,
        mtbf=float(horizon * mean / repairs.sum()) if repairs.any() else np.inf,
        mean_repair_time=(
            float(repairs @ times.means / repairs.sum())
            if repairs.any()
            else found.mean_repair_time
        ),
        warnings=(*found.warnings, *ahead.warnings),
        _curve=Table({"time": grid, "point": ahead.point, "mean": ahead.mean}),
        _kinds=kinds.styled(columns={**kinds.columns, **more}),
        _systems=_by_system(fleet, ahead, fields.get("_systems")),
    )


def _by_system(fleet: Fleet, ahead: Ahead, observed: Table | None) -> Table | None:
    if fleet.data is None:
        return observed
    if observed is None:
        return Table({"system": list(fleet.systems), "mean": ahead.by_system})
    means = dict(zip(fleet.systems, ahead.by_system.tolist(), strict=True))
    expected = [means.get(label, np.nan) for label in observed.columns["system"]]
    return Table({**observed.columns, "mean": expected})
