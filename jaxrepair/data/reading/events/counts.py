"""The column of counts: failures within an interval, or several failures at one time."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxrepair.data.reading import limits
from jaxrepair.data.reading.cells.columns import Roles
from jaxrepair.data.reading.cells.kinds import (
    CHECKPOINT,
    END,
    FAILURE,
    IGNORED,
    PM,
    RESUME,
    RETIRED,
    START,
)
from jaxrepair.data.reading.cells.numerals import read_numbers
from jaxrepair.data.reading.events.drafts import Events
from jaxrepair.data.reading.files.table import Table, as_text
from jaxrepair.data.reading.options import Options
from jaxrepair.data.reading.refusals import Refusal, naming
from jaxrepair.data.reading.wording import column_option, quoted

_MOST = 10**9


class Counts(NamedTuple):
    """What each row of the table counts. At most one of these is given, but for SurPyval's data.

    Attributes:
        within: Failures at unknown times since the previous row.
        repeats: The events that happened at the row's own time.
        copies: The identical systems that the row is about.
    """

    within: np.ndarray | None = None
    repeats: np.ndarray | None = None
    copies: np.ndarray | None = None


def read_counts(
    table: Table, roles: Roles, options: Options, kind: np.ndarray, system: np.ndarray
) -> Counts:
    surpyval = options.convention == "surpyval"
    if "count" not in roles:
        counted = surpyval and CHECKPOINT in kind
        return Counts((kind == CHECKPOINT).astype(np.int32) if counted else None)
    name = roles["count"]
    count = read_numbers(table, name, options.decimal)[0]
    blank = np.isnan(count)
    table.refuse(blank & (kind == CHECKPOINT), name, "leaves the count missing. Write 0 for none.")
    count = np.nan_to_num(count)
    wrong = (count < 0) | (count > _MOST) | (count != np.round(count))
    table.refuse(wrong, name, "is not a number of failures. Give a whole number of zero or more.")
    count = np.where((kind == IGNORED) & bool(options.where), 0, count).astype(np.int32)
    failed = kind == FAILURE
    if surpyval:
        table.refuse(
            (kind != CHECKPOINT) & ~(failed & (count > 1)) & (count != 1) & (kind != IGNORED),
            name,
            "must be 1 at an end, and 1 or more at a failure. Correct it.",
        )
        return Counts(
            count * (kind == CHECKPOINT) if CHECKPOINT in kind else None,
            np.where(failed, count, 1) if np.any(count[failed] > 1) else None,
        )
    if not count[failed].any():
        return Counts(count)
    # Failures have times here, so on every row the count says how many there are of that row.
    per_interval = f"If rows are counts per interval, give {column_option('event', None)}"
    table.refuse(
        (failed & (count == 0) & ~blank) | ((kind == CHECKPOINT) & (count > 0)),
        name,
        "does not go with other rows, which count failures at their own time. Give each failure "
        f"a count of one or more, and no count per interval. {per_interval}.",
        [naming(event=None), naming(count=None)],
    )
    copies = _copies(table, roles, kind, system, count)
    return Counts(None, np.where(failed & ~blank, count, 1), copies)


def _copies(
    table: Table, roles: Roles, kind: np.ndarray, system: np.ndarray, count: np.ndarray
) -> np.ndarray | None:
    """Beside counted failures, "end, 25" on systems that have no events is 25 such systems."""
    name, is_window = roles["count"], np.isin(kind, (START, RESUME, END, RETIRED))
    eventful = np.isin(system, system[(kind == FAILURE) | (kind == PM)])
    table.refuse(
        (count > 1) & ((kind == PM) | (is_window & (eventful | ("copies" in roles)))),
        name,
        "is a count on a row that is no failure, beside failures that are counted at their own "
        "time. If each row stands for that many identical systems, give "
        f"{column_option('copies', name)}; if the column is something else, "
        f"{column_option('count', None)}.",
        [naming(copies=name), naming(count=None)],
    )
    if not np.any(count[is_window] > 1):
        return None
    return np.where(is_window & (count > 0), count, np.nan)


def repeat_failures(
    table: Table, roles: Roles, options: Options, events: Events, repeats: np.ndarray
) -> Events:
    """One event for each of the failures that a row stands for."""
    name = roles["count"]
    times = np.where(events.position >= 0, repeats[events.position], 1)
    limits.check(int(times.sum()), limits.ROWS, "rows")
    failed = events.kind == FAILURE
    _refuse_numbering(options, name, times[failed], events.system[failed])
    if np.any(times > 1):
        table.notes.append(
            f"Read {quoted(name)} as the number of failures at the row's own time; it is above "
            f"one in {table.cite(events.position[times > 1])}."
        )
    return events[np.repeat(np.arange(times.size), times)]


def _refuse_numbering(options: Options, name: str, count: np.ndarray, system: np.ndarray) -> None:
    if "count" in options.columns or count.max(initial=0) <= 3:
        return
    if np.array_equal(count, pd.Series(system).groupby(system).cumcount() + 1):
        raise Refusal(
            f"{quoted(name)} runs 1, 2, 3, ..., so it may number the failures. If so, give "
            f"{column_option('count', None)}; if it counts them, {column_option('count', name)}.",
            choices=[naming(count=None), naming(count=name)],
            evident=True,
        )


def place_counts(
    table: Table,
    roles: Roles,
    options: Options,
    events: Events,
    instant: np.ndarray,
    counts: np.ndarray,
) -> np.ndarray:
    """The count on each event."""
    count = np.where(events.position >= 0, counts[events.position], 0).astype(np.int32)
    lost = counts > 0
    lost[events.position[(count > 0) & ~instant & (events.kind > RESUME)]] = False
    name = roles.get("count") or roles["event"]
    if lost.any() and (options.duplicates == "drop" or "order" in roles):
        repeated = table.frame.apply(as_text).duplicated().to_numpy()
        lost &= np.isin(np.arange(lost.size), events.position) | ~repeated
    table.refuse(
        lost,
        name,
        "counts failures in no observed time. A count goes on the row that closes its interval; "
        "with dates, the first interval needs a start.",
    )
    _refuse_numbering(options, name, count, events.system)
    table.notes.append(f"Read {quoted(name)} as failures at unknown times since the previous row.")
    return count
