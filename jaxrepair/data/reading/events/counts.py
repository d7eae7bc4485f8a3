"""Failures that are only counted, interval by interval."""

import numpy as np
import pandas as pd

from jaxrepair.data.reading.cells.columns import Roles
from jaxrepair.data.reading.cells.kinds import CHECKPOINT, FAILURE, RESUME
from jaxrepair.data.reading.cells.numerals import read_numbers
from jaxrepair.data.reading.events.drafts import Events
from jaxrepair.data.reading.files.table import Table, as_text
from jaxrepair.data.reading.options import Options
from jaxrepair.data.reading.wording import column_option, quoted
from jaxrepair.errors import DataError

_MOST = 10**9


def read_counts(
    table: Table, roles: Roles, options: Options, kind: np.ndarray
) -> np.ndarray | None:
    """The count on each row of the table, or None if all failures have times."""
    surpyval = options.convention == "surpyval"
    if "count" not in roles:
        return (kind == CHECKPOINT).astype(np.int32) if surpyval and CHECKPOINT in kind else None
    name = roles["count"]
    count = read_numbers(table, name, options.decimal)[0]
    table.refuse(
        np.isnan(count) & (kind == CHECKPOINT), name, "leaves the count missing. Write 0 for none."
    )
    count = np.nan_to_num(count)
    wrong = (count < 0) | (count > _MOST) | (count != np.round(count))
    table.refuse(wrong, name, "is not a number of failures. Give a whole number of zero or more.")
    if surpyval:
        table.refuse(
            (kind != CHECKPOINT) & (count != 1), name, "must be 1 at an exact time. Repeat the row."
        )
        return (count * (kind == CHECKPOINT)).astype(np.int32) if CHECKPOINT in kind else None
    table.refuse(
        (kind == FAILURE) & (count > 0),
        name,
        "is a count on a row that is itself a failure. If rows are counts per interval, give "
        f"{column_option('event', None)}; if they are single events, "
        f"{column_option('count', None)}.",
    )
    return count.astype(np.int32)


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
    running = pd.Series(events.system).groupby(events.system).cumcount() + 1
    if "count" not in options.columns and count.max() > 3 and np.array_equal(count, running):
        raise DataError(
            f"{quoted(name)} runs 1, 2, 3, ..., so it may number the failures. If so, give "
            f"{column_option('count', None)}; if it counts them per interval, "
            f"{column_option('count', name)}."
        )
    table.notes.append(f"Read {quoted(name)} as failures at unknown times since the previous row.")
    return count
