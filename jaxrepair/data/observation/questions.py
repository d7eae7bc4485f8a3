"""The doubts that a log raises about its windows of observation."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxrepair._display import counted
from jaxrepair.data.cautions import Caution, named
from jaxrepair.data.histories import Histories
from jaxrepair.data.observation import silences
from jaxrepair.data.observation.records import Flags, Records

NO_ENDS, SILENT_START, SILENT_END, QUIET_END = "no-ends", "silent-start", "silent-end", "quiet-end"
_RETIRE = "add a row with the event 'retired', or a column 'retired' to assets= (--assets)"


class Stated(NamedTuple):
    """What the user or the file settled. An array has an entry for each system of the data.

    Attributes:
        start: Whether the start of observation was given: by `start`, a row, a column, a span or
            the list of assets, or as the first event. A date of commissioning does not give it.
        end: Whether `end` was given, with any value.
        common_end: Whether a system took its end from `end`, and has none of its own.
    """

    start: bool | Flags = False
    end: bool = False
    common_end: bool | Flags = False


class _Doubt(NamedTuple):
    note: str
    caution: Caution


def questioned(data: Histories, stated: Stated) -> Histories:
    """The same numbers, with a note and a caution for each doubt about the windows."""
    records = Records(data)
    doubts = [*_about_ends(records, stated), *_about_starts(records, stated)]
    if not doubts:
        return data
    return dataclasses.replace(
        data,
        notes=(*data.notes, *(each.note for each in doubts)),
        cautions=(*data.cautions, *(each.caution for each in doubts)),
    )


def _about_ends(records: Records, stated: Stated) -> Iterator[_Doubt]:
    if records.data.num_systems == 1:
        return  # Its record is the whole log, and one last failure biases little.
    in_use = ~records.among(records.data.retired)
    if stated.end:
        yield from _quiet_before_a_given_end(records, in_use & stated.common_end)
        return
    endless = in_use & records.is_event[records.last]
    if not endless.any() or _stopped_by_count(records, endless, in_use & ~endless):
        return
    counts_a_last = np.sum(endless & np.asarray(records.data.failed)[records.last])
    if counts_a_last < 2 and not records.shortfall[endless].any():
        return
    labels, what = records.labels(endless), "date" if records.is_dated else "age"
    yield _Doubt(
        f"With no end given, observation stops at the last event for "
        f"{counted(len(labels), 'system')}. If they ran on, give end= (--end).",
        Caution(
            NO_ENDS,
            f"The log does not say when observation of {named(labels)} ended. Stopping each record "
            "at its last event leaves out the quiet time after it, which overstates the rate of "
            f"failures and can look like wear. Give the {what} at which it ended with end= "
            '(--end), or add rows with the event "end". If it really stopped at each last event, '
            'give end="own" (--end own).',
            labels,
        ),
    )
    if (silent := silences.left_the_log(records, endless)).any():
        labels = records.labels(silent)
        yield _Doubt(
            f"Long before the log ends, it falls silent on {named(labels)}.",
            Caution(
                SILENT_END,
                f"The log runs to {records.spelled(records.log_end)}, but has long been silent on "
                f"{named(labels)}, far longer than the earlier gaps make likely. For a system that "
                f"left service, {_RETIRE}. If all ran on without failing, give "
                'end="last" (--end last).',
                labels,
            ),
        )


def _stopped_by_count(records: Records, endless: Flags, ended: Flags) -> bool:
    """Whether the records that end at an event all end at the same failure, as a test's do."""
    counts = records.failures[endless]
    return bool(
        (ended.any() or not records.is_dated)
        and np.asarray(records.data.failed)[records.last][endless].all()
        and counts.min() == counts.max() > records.failures[ended].max(initial=0)
    )


def _quiet_before_a_given_end(records: Records, chosen: Flags) -> Iterator[_Doubt]:
    """The option stands, but one end for all may have been given without a thought of these."""
    data = records.data
    # A system with no event at all was listed on purpose.
    chosen = chosen & ~records.is_event[records.last] & (records.last > records.first)
    if data.count is not None or not chosen.any():
        return
    time = np.asarray(data.time)
    silence = np.where(chosen, records.end - time[records.last - 1], 0.0)
    quiet = silences.fell_silent(records, silence)
    # Where all fall quiet, the failures have stopped, which is a finding and not a doubt.
    if quiet.any() and (chosen & ~quiet).any():
        labels = records.labels(quiet)
        yield _Doubt(
            f"Long before the given end, the log falls silent on {named(labels)}.",
            Caution(
                QUIET_END,
                f"The log is silent on {named(labels)} for far longer than the earlier gaps make "
                "likely. As end= (--end) says, that counts as running without a failure, which can "
                f"look like improvement. For a system that left service, {_RETIRE}.",
                labels,
            ),
        )


def _about_starts(records: Records, stated: Stated) -> Iterator[_Doubt]:
    data = records.data
    unstated = np.asarray(data.observed)[records.first] & ~np.asarray(stated.start)
    if data.count is not None or not unstated.any():
        return
    if (begins := silences.late_beginning(records, unstated)) is not None:
        labels, date = records.labels(unstated & (records.zero < begins)), records.spelled(begins)
        finding = f"The log has no event before {date}, long after {named(labels)} entered service"
        remedy = (
            f'Give the date on which the log begins, as in start="{date}" (--start {date}), or '
            f"{records.spelled(0.0)} if it covers every system from new."
        )
    elif silences.began_abruptly(records, unstated):
        labels = records.labels(unstated & records.is_event[records.first])
        finding = f"The events of {named(labels)} begin abruptly, long after time zero"
        from_new = records.spelled(0.0) if records.is_dated else 0
        remedy = (
            "Give the start of observation in a column 'entry', or with start= (--start); "
            f"{from_new} says that the log covers every system from new."
        )
    else:
        return
    text = f"{finding}. If earlier failures went unrecorded, that silence looks like steep wear."
    yield _Doubt(
        f"{finding}. If the log began late, give start= (--start).",
        Caution(SILENT_START, f"{text} {remedy}", labels),
    )
