"""The kinds of stop in a log, and the durations or costs that it records for each."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxrepair._display import Table, listing
from jaxrepair._precision import Values
from jaxrepair.data.histories import NO_ACTION, NO_MODE, Histories
from jaxrepair.data.labels import fold
from jaxrepair.data.spells import is_pm
from jaxrepair.errors import ModelError

_RowFlags = Bool[np.ndarray, " rows"]

# A part or an action with fewer known amounts takes those of the broader kind.
_FEWEST_APART = 3
_PARTS_SHOWN = 8
WHOLE_SYSTEM = ""


class Kind(NamedTuple):
    """A repair is whatever follows a failure, and a PM is any other action.

    Attributes:
        action: The label of a PM; None for any.
        part: None for any, and `WHOLE_SYSTEM` for the rows that name none.
    """

    planned: bool
    action: str | None = None
    part: str | None = None

    @property
    def label(self) -> str:
        name = "PM" if self.planned else "repair"
        if self.action is not None and fold(self.action) != "pm":
            name += f" ({self.action})"
        if self.part is None:
            return name
        return f"{name} of {self.part or ('the whole system' if self.planned else 'no named part')}"

    def rows(self, data: Histories) -> _RowFlags:
        failed, action = np.asarray(data.failures) > 0, np.asarray(data.action)
        # A last failure may be taken as the end of observation, and left uncounted.
        failed |= data.last & (action != NO_ACTION) & ~is_pm(data)
        chosen = ~failed & (action != NO_ACTION) if self.planned else failed
        if self.action is not None:
            chosen &= np.isin(action, _places(data.actions, self.action))
        if self.part is not None:
            mode = NO_MODE if data.mode is None else np.asarray(data.mode)
            chosen &= np.isin(mode, _places(data.modes, self.part) if self.part else NO_MODE)
        return chosen

    def entry_in(self, given: Any, name: str) -> Any:
        """What the caller's option `name` has for this kind, if it goes by part or by action."""
        if not isinstance(given, Mapping):
            return given
        known = {fold(str(label)): value for label, value in given.items()}
        for label in (self.part, self.action, "pm" if self.planned else "failure"):
            if label and fold(label) in known:
                return known[fold(label)]
        raise ModelError(
            f"{name} has {listing(given) or 'no entry'}, and none is for a {self.label}. Add the "
            "name of its part or action, or give one value for all."
        )

    def backed_by(self, data: Histories, known: _RowFlags) -> "Kind":
        """This kind if enough of its rows are `known`, and otherwise a broader one."""
        for kind in (self, self._replace(action=None), self._replace(part=None)):
            if np.sum(kind.rows(data) & known) >= _FEWEST_APART:
                return kind
        return Kind(self.planned)


REPAIR, PM = Kind(planned=False), Kind(planned=True)


def _places(labels: tuple[str, ...], wanted: str) -> list[int]:
    return [at for at, label in enumerate(labels) if fold(label) == fold(wanted)]


def kinds_in(data: Histories) -> list[Kind]:
    """Repairs and PMs as far as the log has them, each followed by its parts."""
    parts = [None, *data.modes, *([WHOLE_SYSTEM] if data.modes else [])]
    kinds = (kind._replace(part=part) for kind in (REPAIR, PM) for part in parts)
    return [kind for kind in kinds if kind.rows(data).any()]


def abridged(table: Table) -> Table:
    """Of a table of `kinds_in`, the repairs and the PMs, each with its parts of largest "total"."""
    labels, totals = table.columns["kind"], np.asarray(table.columns["total"])
    heads = [at for at, label in enumerate(labels) if label in (REPAIR.label, PM.label)]
    rows = []
    for head, end in zip(heads, [*heads[1:], len(labels)], strict=False):
        largest = head + 1 + np.argsort(-totals[head + 1 : end], kind="stable")[:_PARTS_SHOWN]
        rows += [head, *largest.tolist()]
    cut = f". These are {len(rows)} of {len(labels)} rows; --json has all"
    return table.take(rows).styled(title=table.title + (cut if len(rows) < len(labels) else ""))


def has_amounts(column: Values | None) -> bool:
    return column is not None and bool(np.isfinite(column).any())


def amounts_on(data: Histories, column: Values, rows: _RowFlags) -> Float[np.ndarray, " stops"]:
    """Those that are known. A row that counts several failures shares its amount among them."""
    rows = rows & np.isfinite(column)
    stops = np.maximum(np.asarray(data.failures)[rows], 1)
    return np.repeat(np.asarray(column, float)[rows] / stops, stops)


def completed(
    data: Histories, column: Values, what: str
) -> tuple[Float[np.ndarray, " rows"], list[str]]:
    """The column with each unknown amount at the mean of its kind, and the warnings about that."""
    known = np.isfinite(column)
    filled, stops = np.array(column, float), np.maximum(data.failures, 1)
    # The parts come after the kind that holds them, and so have the last word.
    for kind in kinds_in(data):
        if (missing := kind.rows(data) & ~known).any():
            sample = amounts_on(data, column, kind.backed_by(data, known).rows(data))
            filled[missing] = stops[missing] * sample.mean() if sample.size else np.nan
    left = np.isnan(filled) & (REPAIR.rows(data) | PM.rows(data))
    counts = {
        "is taken as the mean of its kind": np.sum(~known & np.isfinite(filled)),
        "counts as zero, since none of its kind has one": left.sum(),
    }
    return np.nan_to_num(filled), [
        f"The {what} is missing for {count:,} of the stops, and {remedy}."
        for remedy, count in counts.items()
        if count
    ]
