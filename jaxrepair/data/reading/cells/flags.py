"""Yes/no columns, such as Preventive, that say what kind of event each row is."""

import numpy as np
import pandas as pd

from jaxrepair.data.labels import MISSING_WORDS
from jaxrepair.data.reading.cells.kinds import label_key, meanings
from jaxrepair.data.reading.files.headers import words
from jaxrepair.data.reading.files.table import Table
from jaxrepair.data.reading.options import Options
from jaxrepair.data.reading.wording import quoted

_YES = frozenset(
    {"true", "yes", "y", "t", "1", "-1", "x", "✓", "ja", "j", "oui", "si", "sí", "wahr"}
)
_NO = frozenset({"false", "no", "n", "f", "0", "nein", "nee", "non", "falsch"})
# "Failed" and "Breakdown" are not here, since their "no" may as well be the end of observation.
_MEANING_OF_YES = {
    **dict.fromkeys(("preventive", "preventative", "planned", "scheduled", "pm", "routine"), "pm"),
    **dict.fromkeys(("corrective", "unplanned", "unscheduled", "reactive", "cm"), "failure"),
}
_FILLERS = frozenset({
    "is", "was", "flag", "ind", "indicator", "y", "n", "yn", "yes", "no", "maintenance", "maint",
    "work", "job", "order", "outage", "stop", "event", "0", "1",
})  # fmt: skip
_LEAST_SHARE = 0.9


def yes_no(table: Table, name: str, *, strictly: bool = False) -> np.ndarray | None:
    """1, 0 or NaN for each row, or None if this is no yes/no column. It may have a few slips."""
    index, labels = table.labels(name)
    keys = list(map(label_key, labels[:100]))
    if len(labels) > len(keys):
        return None
    values = [1.0 if each in _YES else 0.0 if each in _NO else np.nan for each in keys]
    answers = np.array([*values, np.nan])[index]
    filled = np.array([*(each not in MISSING_WORDS for each in keys), False])[index]
    answered = np.sum(~np.isnan(answers))
    needed = filled.sum() if strictly else _LEAST_SHARE * filled.sum() - 1
    return answers if answered and answered >= needed else None


def meaning_of_yes(name: str) -> str | None:
    """ "pm" for a name such as "Preventive" or "is_planned", and "failure" for "Unscheduled"."""
    rest = [word for word in words(name) if word not in _FILLERS]
    return _MEANING_OF_YES.get(rest[0]) if len(rest) == 1 else None


def is_flag(table: Table, name: str) -> bool:
    return meaning_of_yes(name) is not None and yes_no(table, name) is not None


def as_events(table: Table, name: str, options: Options) -> str:
    """Add a column that spells a flag's events out. A label that the user assigned stays."""
    yes = meaning_of_yes(name)
    no = "failure" if yes == "pm" else "pm"
    known = meanings(options)
    index, labels = table.labels(name)
    keys = list(map(label_key, labels))
    spelled = [
        str(label) if each in known or each not in _YES | _NO else yes if each in _YES else no
        for label, each in zip(labels, keys, strict=True)
    ]
    if spelled == list(map(str, labels)):
        return name
    # Some exports tick a box or leave it empty.
    only_ticks = _NO.isdisjoint(keys) and "" not in known and bool((index < 0).any())
    said = {"pm": "a PM", "failure": "a failure"}
    table.notes.append(
        f"In {quoted(name)}, yes is {said[str(yes)]} and {'an empty cell' if only_ticks else 'no'} "
        f"is {said[no]}."
    )
    events = pd.Categorical([*spelled, no if only_ticks else ""])[index]
    return table.derive(name, pd.Series(events), [name])
