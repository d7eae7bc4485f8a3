"""Which modes a log can bear out, and what is said of the rest."""

from collections.abc import Sequence

import numpy as np

from jaxrepair._display import counted, listing
from jaxrepair.data.histories import Histories
from jaxrepair.data.labels import FAILURE_WORDS, fold
from jaxrepair.data.spells import is_pm
from jaxrepair.errors import DataError, ModelError
from jaxrepair.models.modes.events import OTHER, PLANNED, RETIRED, labelled
from jaxrepair.models.parameters import CORRECTIVE

# With fewer failures a mode's shape and efficiency are guesses. Past the second figure a list of
# parts is no longer read, and each costs a fit.
FEWEST_FAILURES, MOST_MODES = 10, 12


def failures_by_label(data: Histories) -> dict[str | None, int]:
    """The commonest first. None stands for those that name no mode."""
    mode, labels = labelled(data)
    counts = np.bincount(np.asarray(mode)[np.asarray(data.failed)] + 1, minlength=len(labels) + 1)
    names = [None, *labels]
    return {names[at]: int(counts[at]) for at in np.argsort(-counts, kind="stable") if counts[at]}


def modes_in(
    data: Histories, stops: Sequence[str] | None = None, *, by_part: bool = True
) -> dict[str, int]:
    """The modes to fit, with their numbers of events. Rare and blank ones are pooled as "other"."""
    stops = [stops] if isinstance(stops, str) else list(stops or ())
    if unknown := [name for name in stops if name not in (PLANNED, RETIRED)]:
        raise ModelError(f"There is no stop {listing(unknown)}. Choose {PLANNED} or {RETIRED}.")
    counts, reserved = failures_by_label(data), (OTHER, PLANNED, RETIRED, CORRECTIVE)
    names = [x for x in counts if x and counts[x] >= FEWEST_FAILURES and fold(x) not in reserved]
    if not by_part:
        found = {CORRECTIVE: data.num_failures}
    elif all(fold(x or CORRECTIVE) in FAILURE_WORDS for x in counts):
        raise DataError(
            "The data do not say which part failed. Name that column with "
            'columns={"mode": ...} (--mode-column).'
        )
    elif not names:
        raise DataError(
            f"No mode has the {FEWEST_FAILURES} failures that a fit of its own needs. Fit them "
            "together, or name a column with fewer and larger parts."
        )
    else:
        found = {name: counts[name] for name in names[:MOST_MODES]}
        found |= {OTHER: rest} if (rest := data.num_failures - sum(found.values())) else {}
    events = {PLANNED: int(np.sum(is_pm(data) & ~data.failed)), RETIRED: len(data.retired)}
    for name in stops:
        if not events[name]:
            raise DataError(f"The data have no {name} stop, so that mode has no estimate. Drop it.")
    return found | {name: events[name] for name in stops}


def names_parts(data: Histories) -> bool:
    """Whether a column of the log has failures of two parts or more."""
    return data.mode is not None and sum(map(bool, failures_by_label(data))) > 1


def _note_on_pooling(data: Histories) -> list[str]:
    """For a model without modes, of a log that tells its parts apart."""
    if not names_parts(data):
        return []
    parts = [label for label in failures_by_label(data) if label]
    return [
        f"The log names the part that failed ({listing(parts, 4)}), but this takes a repair or a "
        "PM of any part to act on the whole system. For a model of each part, give "
        'modes="own" (--modes own).'
    ]


def notes_on_modes(names: Sequence[str], data: Histories) -> list[str]:
    """What became of the failures and the PMs whose part is no mode of the model."""
    if not names:
        return _note_on_pooling(data)
    known, notes = {*map(fold, names)}, []
    if CORRECTIVE in known and known <= {CORRECTIVE, PLANNED, RETIRED}:
        return []
    rest = {x: n for x, n in failures_by_label(data).items() if x is None or fold(x) not in known}
    if rest and OTHER in known:
        shown = listing(f"{'no part named' if x is None else x} ({n})" for x, n in rest.items())
        notes.append(f"The mode {OTHER} pools the failures of rare or unnamed parts: {shown}.")
    if data.mode is not None:
        aims = np.asarray(data.mode)[is_pm(data) & ~np.asarray(data.failed)]
        stray = [data.modes[at] for at in aims[aims >= 0] if fold(data.modes[at]) not in known]
        if stray:
            which = f"{counted(len(stray), 'PM')} on {listing(dict.fromkeys(stray))}"
            notes.append(
                f"{which} {'is' if len(stray) == 1 else 'are'} taken to do nothing, since no mode "
                "of the model is such a part."
            )
    return notes
