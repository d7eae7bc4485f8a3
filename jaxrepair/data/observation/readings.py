"""Other readings of a doubtful log: the safer one for fitting, and the one for forecasts."""

import dataclasses

import jax
import numpy as np
from jaxtyping import Int

from jaxrepair.data.cautions import Caution, named
from jaxrepair.data.histories import NO_ACTION, Histories
from jaxrepair.data.observation.questions import NO_ENDS, SILENT_END, SILENT_START
from jaxrepair.data.observation.records import Flags, Records
from jaxrepair.data.observation.silences import ran_to_the_end
from jaxrepair.data.spells import mean_gap
from jaxrepair.data.stops import blanked

ASSUMED = "assumed"
# With fewer failures to a system, some will have had none, and so be missing from the log.
# Running only the others on to a common end would make failures look too regular.
_FAILURES_FOR_A_WHOLE_FLEET = 5


def safer_reading(data: Histories) -> Histories | None:
    """The data under the safer assumptions for their cautions.

    The result keeps those cautions, and gains one of the code "assumed" for each assumption. A
    failure that only marks the edge of observation is not counted, but its repair still acts.

    Returns:
        None if there is nothing to assume, or if no failure would be left.
    """
    if not data.cautions or any(each.code == ASSUMED for each in data.cautions):
        return None
    records = Records(data)
    late, silent, endless = map(records.under, (SILENT_START, SILENT_END, NO_ENDS))
    running = endless & ~silent
    # Where some systems are seen to have left, others may have left unseen.
    if silent.any() or not _share_an_end(records, running, late):
        running = np.zeros_like(running)
    cut = endless & ~running

    # Entering at the log's first date would need each system's age since its last repair, which
    # is unknown. From a system's first event on, renewal and minimal repair are both exact.
    system, time = np.asarray(data.system), np.asarray(data.time)
    unseen = late[system] & (time <= time[records.first][system])
    closing = cut[system] & (time >= records.end[system])
    failed = np.asarray(data.failed) & ~unseen & ~closing
    if not (failed.any() and (late | endless).any()):
        return None

    assumed = []
    date = records.spelled(records.log_end) if running.any() else ""
    for chosen, phrase in (
        (late, "Observation of {} is taken to begin at the first logged event"),
        (running, f"Observation of {{}} is taken to last until the log ends, on {date}"),
        (cut & silent, "Observation of {} is taken to end where the log falls silent"),
        (cut & ~silent, "The last event of {} is taken as the end of observation, and not counted"),
    ):
        if labels := records.labels(chosen):
            assumed.append(Caution(ASSUMED, f"{phrase.format(named(labels))}.", labels))
    safer = dataclasses.replace(
        data,
        failed=failed,
        observed=np.asarray(data.observed) & ~unseen,
        notes=(*data.notes, *(each.text for each in assumed)),
        cautions=(*data.cautions, *assumed),
    )
    return _carried_on(safer, records, running, observed=running)


def from_known_repairs(data: Histories) -> Histories:
    """Without each gap that follows a stretch in which repairs probably went unrecorded.

    A model of repairs would take the system to have aged through all of that stretch. The data
    come back as they are if there is no such gap, or if too few failures would be left.
    """
    if data.count is not None or np.all(data.observed):
        return data
    long = data.gap > mean_gap(data)
    blind = ~np.asarray(data.observed) & (np.asarray(data.action) == NO_ACTION) & long
    doubtful = np.roll(blind, 1) & ~data.first & data.observed
    if not doubtful.any() or 2 * np.sum(doubtful & data.failed) >= data.num_failures:
        return data
    return dataclasses.replace(
        data, failed=data.failed & ~doubtful, observed=data.observed & ~doubtful
    )


def _share_an_end(records: Records, running: Flags, late: Flags) -> bool:
    """Whether to end these records with the log, which unlike cutting them loses no failure."""
    if not (records.is_dated and running.any()):
        return False
    from_new = records.failures[running & ~late]
    if from_new.size and from_new.mean() < _FAILURES_FOR_A_WHOLE_FLEET:
        return False
    return ran_to_the_end(records, running, late)


def in_service(data: Histories) -> tuple[Histories | None, tuple[str, ...]]:
    """The systems to forecast, each brought up to the end of the log, and the warnings to give.

    Retired and long-silent systems are left out; if none is left, the first value is None. If
    nothing changes, it is `data` itself.
    """
    is_down = data.still_down is not None and np.any(data.still_down)
    if not (data.retired or is_down) and (data.num_systems == 1 or not data.start_dates):
        return data, ()
    records = Records(data)
    retired = records.among(data.retired)
    silent = records.under(SILENT_END) & ~retired
    kept = ~retired & ~silent
    behind = kept & (records.shortfall > 0)
    running = records.under(NO_ENDS)
    # Ends that were given as one date may differ by hours.
    unseen = behind & ~running & (records.shortfall > (records.day if behind.any() else 0))
    down = np.logical_or.reduceat(np.asarray(data.still_down), records.first) if is_down else False
    date = records.spelled(records.log_end) if behind.any() else ""
    warnings = tuple(
        phrase.format(named(records.labels(chosen)))
        for chosen, phrase in (
            (retired, "There is no forecast for the retired {}."),
            (silent, "There is no forecast for {}, on which the log has long been silent."),
            (
                kept & down,
                "The log ends during a stop of {}. The forecast takes it to be over at once.",
            ),
            (
                behind & running,
                f"The forecast starts at the end of the log, {date}, and takes {{}} to have run "
                "until then with no further event.",
            ),
            (
                unseen,
                f"The forecast starts at the end of the log, {date}. Observation of {{}} ended "
                "earlier, and the time since is taken as ageing with no repair. Mark a system that "
                "left service with the event 'retired'.",
            ),
        )
        if chosen.any()
    )
    if not kept.any():
        return None, warnings
    current = _carried_on(data, records, behind, observed=~unseen)
    return current if kept.all() else current.select(np.flatnonzero(kept)), warnings


def _carried_on(data: Histories, records: Records, chosen: Flags, *, observed: Flags) -> Histories:
    """With one more row, at the end of the log, for each chosen system that stops before it."""
    chosen = chosen & (records.shortfall > 0)
    if not chosen.any():
        return data
    last = records.last[chosen]
    rows: Int[np.ndarray, " rows"] = np.insert(np.arange(data.num_rows), last + 1, last)
    added = last + 1 + np.arange(last.size)
    longer = jax.tree.map(lambda column: np.asarray(column)[rows], data)
    longer.time[added] = records.log_end - records.zero[chosen] - records.paused[chosen]
    if longer.paused is not None and not data.includes_downtime:
        longer.paused[added] = records.paused[chosen]
    longer.observed[added] = observed[chosen]
    longer.failed[added], longer.action[added], longer.rounding[added] = False, NO_ACTION, 0.0
    if longer.count is not None:
        longer.count[added] = 0
    return blanked(longer, np.isin(np.arange(rows.size), added))
