"""What a survey found, as one document and as text."""

import re
import textwrap
from typing import Any

import numpy as np
import pandas as pd

from jaxrepair._display import Table as Shown
from jaxrepair._display import counted, number, paragraph, printable, sections
from jaxrepair.data.histories import NO_ACTION, Histories
from jaxrepair.data.reading.cells import kinds
from jaxrepair.data.reading.cells.dates import iso_each
from jaxrepair.data.reading.cells.joining import Log
from jaxrepair.data.reading.files.headers import key
from jaxrepair.data.reading.files.table import Table, as_text, commonest_first
from jaxrepair.data.reading.inspection.survey import Survey
from jaxrepair.data.reading.options import Options
from jaxrepair.data.stops import calendar_age
from jaxrepair.data.units import MICROSECONDS
from jaxrepair.errors import DataError

_MEANINGS = {
    kinds.START: "start", kinds.RESUME: "resume", kinds.FAILURE: "failure", kinds.PM: "pm",
    kinds.CHECKPOINT: "checkpoint", kinds.END: "end", kinds.IGNORED: "ignored",
    kinds.RETIRED: "retired",
}  # fmt: skip
_RESEMBLANCES = {"key": "system"}
_MOST_LABELS = 30
_MOST_LINES = 30
_WIDTH = 100
_LONGEST_CELL = 52
_MOST_ROWS = 12


def describe(found: Survey) -> dict[str, Any]:
    """The document that `jaxrepair inspect --json` prints."""
    data = found.reading and found.reading.data
    tables = [found.log.table] if found.log else found.tables
    cautions = data.cautions if data else [each for table in tables for each in table.cautions]
    notes = data.notes if data else [note for table in tables for note in table.notes]
    return {
        "rows": sum(table.rows.size for table in found.tables),
        "columns": [_column(found, table, name) for table in tables for name in table.own_names],
        "events": _events(found, found.log) if found.log else [],
        "systems": _systems(data) if data else [],
        "unit": data.unit if data else None,
        "problems": [vars(each) for each in found.problems],
        "guesses": [vars(each) for each in found.guesses],
        "cautions": [each._asdict() for each in cautions],
        "notes": list(notes),
    }


def _column(found: Survey, table: Table, name: str) -> dict[str, Any]:
    roles = found.log.roles if found.log else {}
    role = next((role for role, used in roles.items() if name in table.sources(used)), None)
    options = Options(**found.trial)
    for use, names in (("covariate", options.covariates), ("filter", options.where)):
        role = role or (use if key(name) in map(key, names) else None)
    suspect = found.suspects.get(name)
    text = as_text(table.frame[name])
    counts = commonest_first(text[text != ""])
    numbers = pd.to_numeric(counts.index.to_series(), errors="coerce").to_numpy(float)
    numbers = numbers[np.isfinite(numbers)]
    is_numeric = numbers.size * 2 > counts.size and role not in (
        "system",
        "event",
        "action",
        "mode",
        "group",
    )
    return {
        "name": name,
        "role": role,
        "resembles": suspect and _RESEMBLANCES.get(suspect.resembles, suspect.resembles),
        "filled": int(counts.sum()),
        "distinct": counts.size,
        "range": [numbers.min(), numbers.max()] if is_numeric else None,
        "labels": [{"label": x, "rows": rows} for x, rows in counts[:_MOST_LABELS].items()],
    }


def _events(found: Survey, log: Log) -> list[dict[str, Any]]:
    if "event" not in log.roles:
        return []
    index, labels = log.table.labels(log.roles["event"])
    everything = np.ones(index.size, bool)
    try:
        kind = kinds.read_kinds(log.table.copy(), log.roles, Options(**found.trial), everything)[0]
    except DataError:
        return []
    undecided = {label for problem in found.problems for label in problem.labels}
    codes, first, rows = np.unique(index, return_index=True, return_counts=True)
    events = [
        {
            "label": (label := str(labels[code]) if code >= 0 else ""),
            "rows": int(count),
            "meaning": None if label in undecided else _MEANINGS[kind[position]],
        }
        for code, position, count in zip(codes, first, rows, strict=True)
    ]
    return sorted(events, key=lambda event: -event["rows"])


def _systems(data: Histories) -> list[dict[str, Any]]:
    time, system = calendar_age(data), np.asarray(data.system)
    first, is_work = data.offsets[:-1], np.asarray(data.action) != NO_ACTION
    last_event = np.full(data.num_systems, np.nan)
    last_event[system[is_work]] = time[is_work]
    times = {
        "start": np.where(np.asarray(data.observed)[first], 0.0, time[first]),
        "last_event": last_event,
        "end": time[data.offsets[1:] - 1],
    }
    retired = set(data.retired)
    return Shown(
        {
            "system": list(data.systems),
            **{name: _dated(data, values) for name, values in times.items()},
            "failures": np.add.reduceat(np.asarray(data.failures), first),
            "pms": np.add.reduceat(1 * (is_work & ~np.asarray(data.failed)), first),
            "retired": [label in retired for label in data.systems],
        }
    ).records()


def moments_of(data: Histories, ages: np.ndarray, system: np.ndarray) -> np.ndarray:
    """For data read from dates, the moments at which systems had these ages, to the second."""
    zero = np.array(data.start_dates, "M8[us]").astype(float)
    return np.round(zero[system] + ages * MICROSECONDS[data.unit or "days"], -6)


def _dated(data: Histories, ages: np.ndarray) -> Any:
    if data.start_dates is None:
        return ages
    moments = moments_of(data, np.nan_to_num(ages), np.arange(ages.size))
    return [None if np.isnan(age) else x for age, x in zip(ages, iso_each(moments), strict=True)]


def as_summary(document: dict[str, Any], name: str, *, full: bool = False) -> str:
    """With `full`, no list is cut short."""

    def listed(title: str, texts: list[str]) -> str | None:
        lines = (wrapped(text if full else shortened(text), "- ", "  ") for text in texts)
        return "\n".join([f"{title}:", *lines]) if texts else None

    def table(names: list[str], rows: list[list[Any]], what: str, **style: Any) -> Shown | None:
        left = 0 if full else len(rows[_MOST_LINES:])
        note = f"... and {left:,} more {what}; --list-rows shows all." if left else ""
        shown = rows[: len(rows) - left]
        return Shown.of_rows(names, shown, note=note, **style) if rows else None

    columns = [
        [_cut(each["name"], 28), _role(each), f"{each['filled']:,}", _holds(each)]
        for each in document["columns"]
    ]
    events = [
        [_cut(each["label"]) or "(empty)", f"{each['rows']:,}", each["meaning"] or "to be decided"]
        for each in document["events"]
    ]
    systems = [
        [
            _cut(str(each["system"]), 28),
            *(_moment(each[time]) for time in ("start", "last_event", "end")),
            each["failures"],
            each["pms"],
            "retired" * each["retired"],
        ]
        for each in document["systems"]
    ]
    problems = [each["text"] for each in document["problems"]]
    heading = counted(len(systems), "system")
    if any(each["labels"] for each in document["problems"]):
        heading += ", with undecided labels counted as failures"
    elif problems:
        heading += ", read past the problems below"
    names = ["system", "observed from", "last event", "observed to", "failures", "PMs", ""]
    stopped = "The reading stops at the last of these, so other problems may lie behind it."
    return sections(
        paragraph(f"{name}: {counted(document['rows'], 'row')}."),
        table(["column", "role", "filled", "holds"], columns, "columns", words=["role", "holds"]),
        table(["event", "rows", "meaning"], events, "labels", words=["meaning"]),
        table(names, systems, "systems", title=f"{heading}:"),
        listed("Notes", document["notes"]),
        listed("Cautions", [x["text"] for x in document["cautions"] if x["text"] not in problems]),
        listed("Guesses, to be checked", [each["text"] for each in document["guesses"]]),
        listed("To be settled", problems),
        None if systems else stopped,
    )


def shortened(text: str) -> str:
    """A long list of rows gives way to its first few and their number."""

    def brief(found: re.Match[str]) -> str:
        spans = found[1].split(", ")
        ends = ([int(row) for row in span.split("-")] for span in spans[_MOST_ROWS:])
        more = sum(rows[-1] - rows[0] + 1 for rows in ends)
        return f"rows {', '.join(spans[:_MOST_ROWS])} and {more:,} more" if more else found[0]

    return re.sub(r"rows (\d{1,10}(?:-\d{1,10})?(?:, \d{1,10}(?:-\d{1,10})?)++)", brief, text)


def wrapped(text: str, first: str, later: str) -> str:
    """A paragraph with something in front of its first line and of its later ones."""
    return textwrap.fill(
        printable(text),
        _WIDTH,
        initial_indent=first,
        subsequent_indent=later,
        break_on_hyphens=False,
        break_long_words=False,
    )


def _role(column: dict[str, Any]) -> str:
    return column["role"] or (f"({column['resembles']}?)" if column["resembles"] else "")


def _holds(column: dict[str, Any]) -> str:
    if column["range"] and column["distinct"] > 2:
        return "numbers from {} to {}".format(*(number(x, 6) for x in column["range"]))
    labels = ", ".join(each["label"] for each in column["labels"])
    return _cut(f"{counted(column['distinct'], 'value')}: {labels}") if labels else "nothing"


def _cut(text: str, length: int = _LONGEST_CELL) -> str:
    return text if len(text) <= length else f"{text[: length - 3]}..."


def _moment(value: str | float | None) -> str:
    return value[:10] if isinstance(value, str) else number(value, 6)
