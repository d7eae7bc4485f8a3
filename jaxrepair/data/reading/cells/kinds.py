"""What kind of event each row is, and which action was taken."""

import dataclasses
import re
from collections.abc import Mapping

import numpy as np

from jaxrepair.data.labels import FAILURE_WORDS, MISSING_WORDS, PM_WORDS, fold, tidy
from jaxrepair.data.reading.files.table import Table
from jaxrepair.data.reading.options import Options
from jaxrepair.data.reading.refusals import Refusal
from jaxrepair.data.reading.wording import column_option, option, quoted, quoted_list
from jaxrepair.errors import DataError

# In the order that rows take at one time. Among `Events`, a retirement is an end like any other.
START, RESUME, FAILURE, PM, CHECKPOINT, END, IGNORED, RETIRED = range(8)
_UNKNOWN = -1
_MANY_ACTIONS = 10
_MARKERS = {
    "start": START,
    "resume": RESUME,
    "checkpoint": CHECKPOINT,
    "end": END,
    "retired": RETIRED,
}
_OPTION_KINDS = {
    "failures": FAILURE,
    "planned": PM,
    "ends": END,
    "retired": RETIRED,
    "ignore": IGNORED,
}
CODES = {
    "vam": "-1 a failure, 0 the end, and 1, 2, ... kinds of PM",
    "surpyval": "0 a failure, 1 the end, and 2 or -1 a count",
    "survival": "1 a failure and 0 censored, or else 2 and 1",
}


@dataclasses.dataclass(frozen=True)
class Actions:
    """Each row's index into `labels`, and whether a label is preventive, where that is stated."""

    index: np.ndarray
    labels: list[str]
    preventive: dict[str, bool]


def meanings(options: Options) -> dict[str, int]:
    """The kind of each known label, in the form of `label_key`."""
    given: dict[str, int] = {}
    for name, kind in _OPTION_KINDS.items():
        for label in getattr(options, name):
            if given.setdefault(label_key(label), kind) != kind:
                raise DataError(
                    f"The label {quoted(label)} is in {option(name)} and in another option. "
                    "Give it one meaning."
                )
    planned = dict.fromkeys(PM_WORDS, FAILURE if options.all_failures else PM)
    return _MARKERS | dict.fromkeys(FAILURE_WORDS, FAILURE) | planned | given


def read_kinds(
    table: Table, roles: Mapping[str, str], options: Options, unwanted: np.ndarray | None = None
) -> tuple[np.ndarray, Actions]:
    """Each row's kind and action. An `unwanted` row needs no label that is known."""
    known = meanings(options)
    if "event" in roles:
        index, labels, kinds = _events(table, roles["event"], known, options, unwanted)
    else:
        index, labels = np.zeros(table.rows.size, np.int32), ["failure"]
        kinds = [CHECKPOINT if "count" in roles and options.convention is None else FAILURE]
    kind = np.array(kinds, np.int8)[index]
    if "action" in roles:
        named, spellings = table.labels(roles["action"])
        if len(spellings) > _MANY_ACTIONS:
            table.notes.append(
                f"Each of the {len(spellings):,} texts in {quoted(roles['action'])} is a kind of "
                f"maintenance. If they are only remarks, give {column_option('action', None)}."
            )
        usable = np.array([*(fold(str(label)) not in MISSING_WORDS for label in spellings), False])
        index = np.where(usable[named], named, index + len(spellings))
        labels = [*map(str, spellings), *labels]
    first: dict[str, int] = {}
    merged = [first.setdefault(fold(label), position) for position, label in enumerate(labels)]
    if len(first) < len(labels):
        index = np.array(merged, np.int32)[index]
    preventive = {
        label: known[label_key(label)] == PM
        for label in labels
        if known.get(label_key(label)) in (FAILURE, PM)
    }
    if options.all_failures:
        preventive = dict.fromkeys(labels, False) | preventive
    elif "action_kind" in roles:
        stated, words = table.labels(roles["action_kind"])
        for code, word in enumerate(map(label_key, words)):
            if word in ("preventive", "corrective"):
                chosen = np.unique(index[stated == code])
                preventive |= {labels[label]: word == "preventive" for label in chosen}
    return kind, Actions(index, labels, preventive)


def label_key(label: object) -> str:
    """A code is the same whether a program wrote it as 1 or as 1.0."""
    return re.sub(r"^\+?(-?\d+)(?:[.,]0*)?$", r"\1", fold(tidy(str(label))))


def is_code(label: str) -> bool:
    return bool(re.fullmatch(r"-?\d+|true|false", label_key(label)))


def _events(
    table: Table, name: str, known: dict[str, int], options: Options, unwanted: np.ndarray | None
) -> tuple[np.ndarray, list[str], list[int]]:
    index, spellings = table.labels(name)
    labels = list(map(str, spellings))
    wanted = np.True_ if unwanted is None else ~unwanted
    if (index < 0).any():
        if "" not in known:
            _refuse_labels(
                table,
                (index < 0) & wanted,
                name,
                "does not say what happened. Fill it in, or leave such rows out with "
                "ignore=[\"\"] (--ignore '').",
                [""],
            )
        index, labels = np.where(index < 0, len(labels), index), [*labels, "unlabelled"]
        known = known | {"unlabelled": known.get("", IGNORED)}
    keys = list(map(label_key, labels))
    kinds = [known.get(label, _UNKNOWN) for label in keys]
    for position, label in enumerate(keys):
        if kinds[position] == _UNKNOWN and options.convention:
            kinds[position], labels[position] = _decode(label, keys, options.convention) or (
                _UNKNOWN,
                labels[position],
            )
        if options.all_failures and label not in known and kinds[position] in (_UNKNOWN, PM):
            kinds[position] = FAILURE
    if _UNKNOWN in kinds:
        wrong = (np.array(kinds)[index] == _UNKNOWN) & wanted
        unknown = [labels[position] for position in np.unique(index[wrong])]
        advice = _advice(list(map(str, spellings)), unknown, options)
        _refuse_labels(table, wrong, name, advice, unknown)
        kinds = [IGNORED if kind == _UNKNOWN else kind for kind in kinds]
    if options.convention:
        table.notes.append(f"Read the codes as {options.convention}: {CODES[options.convention]}.")
    counted = [label for label, kind in zip(labels, kinds, strict=True) if kind == FAILURE]
    if options.all_failures and counted:
        table.notes.append(f"Every intervention counts as a failure: {quoted_list(counted)}.")
    return index, labels, kinds


def _refuse_labels(
    table: Table, wrong: np.ndarray, name: str, problem: str, labels: list[str]
) -> None:
    if wrong.any():
        raise Refusal(table.complaint(np.flatnonzero(wrong), name, problem), labels=labels)


def _decode(code: str, codes: list[str], convention: str) -> tuple[int, str] | None:
    """The kind and the action label that another package means by a code."""
    if convention == "vam":
        if re.fullmatch(r"[1-9]\d*", code):
            return PM, "pm" if code == "1" else f"pm{code}"
        kinds = {"-1": FAILURE, "0": END}
    elif convention == "surpyval":
        kinds = {"0": FAILURE, "1": END, "2": CHECKPOINT, "-1": CHECKPOINT}
    elif "2" in codes and "0" not in codes:
        kinds = {"2": FAILURE, "1": END}
    else:
        kinds = {"1": FAILURE, "true": FAILURE, "0": END, "false": END}
    return (kinds[code], "failure") if code in kinds else None


def _advice(found: list[str], unknown: list[str], options: Options) -> str:
    assign = (
        f"{option('failures', [])}, {option('planned', [])}, {option('ends', [])} or "
        f"{option('ignore', [])}"
    )
    if options.convention:
        return (
            f"is not a code of {options.convention}, which has {CODES[options.convention]}. "
            f"Assign it with {assign}."
        )
    if all(map(is_code, unknown)):
        conventions = "; ".join(f'"{name}" has {codes}' for name, codes in CODES.items())
        return (
            f"is a numeric code, and packages disagree on those. Found {quoted_list(found)}. "
            f"Give the {option('convention')}: {conventions}. Or assign each code with {assign}."
        )
    only = f", of which unknown: {quoted_list(unknown)}" if len(unknown) < len(found) else ""
    return (
        f"is an unknown label. Found {quoted_list(found)}{only}. Assign each with {assign}, or "
        f"count every intervention with {option('failures', 'all')}. If the events are in "
        f"another column, give {column_option('event')}."
    )
