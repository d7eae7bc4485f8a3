"""The settings file that a survey leads to, with what is left to the user at its top."""

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxrepair._display import counted
from jaxrepair.data.histories import NO_ACTION, Histories
from jaxrepair.data.labels import fold
from jaxrepair.data.reading.cells.dates import iso
from jaxrepair.data.reading.costs import Costs
from jaxrepair.data.reading.inspection.description import moments_of, shortened, wrapped
from jaxrepair.data.reading.inspection.survey import Problem, Survey
from jaxrepair.data.reading.options import LABEL_OPTIONS, ROLES
from jaxrepair.data.reading.wording import option
from jaxrepair.data.stops import calendar_age
from jaxrepair.data.units import DAY

_LABEL_PURPOSES = {
    "failures": 'repairs after a failure; or write failures = "all"',
    "planned": "preventive maintenance",
    "ends": "the end of observation",
    "retired": "the system left service for good",
    "ignore": "neither: leave these rows out",
}
_SPELLINGS = {
    r'columns=\{"(\w+)": None\} \(--[^()]*\)': r'columns.\1 = "none"',
    r'columns=\{"(\w+)": ([^{}]*)\} \(--[^()]*\)': r"columns.\1 = \2",
    r'where=\{("[^"]*"): ([^{}]*)\} \(--[^()]*\)': r"where.\1 = \2",
    r"(\w+)=(?:\[\.\.\.\])? \(--[^()]*\)": r"\1",
    r'(\w+)=("[^"]*"|[\d.]+) \(--[^()]*\)': r"\1 = \2",
}
_MOST_LABELS = 200
_MOST_PRICED = 20


def settings_of(found: Survey, folder: Path) -> dict[str, Any]:
    """The options that the draft sets. It names the usual columns too, to be seen and changed."""
    settings = {name: value for name, value in found.settled.items() if value is not None}
    if isinstance(assets := settings.get("assets"), str | os.PathLike):
        settings["assets"] = Path(os.path.relpath(os.path.expanduser(assets), folder)).as_posix()
    columns: dict[str, Any] = {}
    if found.log and found.reading and len(found.tables) == 1:
        table, roles = found.log.table, found.log.roles
        is_open = {
            role
            for problem in found.problems
            for choice in problem.choices
            for role in choice.get("columns", ())
        }
        clocks = {"time", "gap", "date", "start", "stop"}
        if is_open & clocks or {"time", "gap"} <= set(roles):
            is_open |= clocks
        for role in ROLES:
            names = table.sources(roles[role]) if role in roles and role not in is_open else []
            columns |= {role: names[0]} if len(names) == 1 else {}
    columns |= settings.get("columns", {})
    return settings | ({"columns": columns} if columns else {})


def draft(found: Survey, document: dict[str, Any], name: str, folder: Path, costs: Costs) -> str:
    """Keys are dotted, and there is no [table], so that a line means the same wherever it is."""
    settings = settings_of(found, folder)
    lines = dict(_assignments(settings))
    undecided = [each for each in found.problems if each.labels]
    label_lines = {key: lines.pop(key, f"{key} = []") for key in LABEL_OPTIONS if undecided}
    blocks = [
        _comment(
            f"How to read {name}. Give this file to any command with --settings. Each key is an "
            "option of jaxrepair.read, and a # turns a line off."
        )
    ]
    if undecided:
        blocks.append(_label_block(undecided, document, label_lines))
    blocks += [_problem_block(each) for each in found.problems if not each.labels]
    for guess in found.guesses:
        own = [lines.pop(key) for key, _ in _assignments(guess.options) if key in lines]
        blocks.append("\n".join([_comment(f"GUESSED, so please check: {guess.text}"), *own]))
    if named := [lines.pop(key) for key in list(lines) if key.startswith("columns.")]:
        heading = _comment('The role of each column. "none" says that no column has the role.')
        blocks.append("\n".join([heading, *named]))
    blocks.append("\n".join(lines.values()))
    blocks += _optional_blocks(found, document, settings)
    blocks.append(_cost_block(costs, found.reading.data if found.reading else None))
    return "\n\n".join(filter(None, blocks)) + "\n"


def _label_block(problems: list[Problem], document: dict[str, Any], lines: dict[str, str]) -> str:
    rows = {event["label"]: event["rows"] for event in document["events"]}
    labels = [label for problem in problems for label in problem.labels]
    labels.sort(key=lambda label: -rows.get(label, 0))
    shown = {_toml(label): rows.get(label, 0) for label in labels[:_MOST_LABELS]}
    width = max(map(len, shown))
    conventions = [line for each in problems for x in each.choices for _, line in _assignments(x)]
    return "\n".join(
        [
            _comment(
                "TO DO: put each of these labels of events into one of the lists below, as in "
                f"[{', '.join(list(shown)[:2])}]. The log is refused until all have a place."
            ),
            *(f"#   {label:<{width}}  {counted(count, 'row')}" for label, count in shown.items()),
            *([f"#   and {len(labels) - len(shown):,} more"] if len(labels) > len(shown) else []),
            *(f"{line:<16}  # {_LABEL_PURPOSES[key]}" for key, line in lines.items()),
            *(["# Or, for another package's codes, turn on one of these:"] if conventions else []),
            *(f"# {line}" for line in conventions),
        ]
    )


def _problem_block(problem: Problem) -> str:
    if not problem.choices:
        return _comment(f"TO DO: {shortened(problem.text)}")
    choices = ["\n".join(f"# {line}" for _, line in _assignments(x)) for x in problem.choices]
    action = "Turn on one of these:" if len(choices) > 1 else "If so, turn this on:"
    text = _comment(f"TO DO: {shortened(problem.text)} {action}")
    return "\n".join([text, "\n#   or\n".join(choices)])


def _optional_blocks(
    found: Survey, document: dict[str, Any], settings: dict[str, Any]
) -> Iterator[str]:
    """The cautions, and then the options that a log is most often in need of."""
    problems = {each.text for each in found.problems}
    for caution in document["cautions"]:
        if caution["text"] not in problems:
            yield _comment(f"CAUTION: {shortened(caution['text'])}")
    data = found.reading and found.reading.data
    dated = bool(data and data.start_dates)
    moments, system = _events(data) if data else (np.zeros(0), np.zeros(0))
    times = moments // DAY if dated else moments
    crowded = int(np.sum((np.diff(times) == 0) & (np.diff(system) == 0)))
    crowding = f": {crowded:,} follow another {'on its day' if dated else 'at its time'}"
    zero = "when the log began; a system with no date of commissioning was new then"
    offers: list[tuple[dict[str, Any], str]] = [
        (
            {"start": _first_date(found, moments) if dated else 0},
            zero if dated else "the age at which observation began",
        ),
        ({"end": "last"}, f'the end of the log; or {"a date" if dated else "an age"}, or "own"'),
        ({"assets": "assets.csv"}, "all systems, with any dates of commissioning and retirement"),
        (
            {"fleet_size": max(len(document["systems"]), 1)},
            "all systems, if some never appear in the log",
        ),
        ({"merge": "day" if dated else 0}, f"one event for one job{crowding * bool(crowded)}"),
        ({"duplicates": "drop"}, "leave out exact repeats of a row"),
    ]
    said = [*document["notes"], *(each["text"] for each in document["cautions"])]
    if any(option("downtime_unit", "hours") in text for text in said):
        offers.append(({"downtime_unit": "hours"}, "that of the downtime, which states none"))
    taken = dict(_assignments(settings))
    taken |= {k: "" for x in found.problems for each in x.choices for k, _ in _assignments(each)}
    lines = [
        f"# {line:<24}  # {purpose}"
        for offer, purpose in offers
        for key, line in _assignments(offer)
        if key not in taken
    ]
    yield "\n".join(["# Turn on any of these that apply.", *lines]) if lines else ""


def _cost_block(costs: Costs, data: Histories | None) -> str:
    """The costs that were given, and as comments those that a log with parts could have."""
    lines = dict(_assignments(costs.as_settings()))
    if data is None or not data.modes:
        return "\n".join(lines.values())
    mode = np.asarray(data.mode)
    failures = np.bincount(mode[np.asarray(data.failed) & (mode >= 0)], minlength=len(data.modes))
    priced = set(map(fold, costs.parts))
    parts = [data.modes[at] for at in np.argsort(-failures, kind="stable")[:_MOST_PRICED]]
    examples = {"cost_pm": 1, "cost_failure": 10}
    offers = {
        **examples,
        "cost_setup": 0,
        "parts": {part: examples for part in parts if fold(part) not in priced},
    }
    heading = _comment(
        "Costs, for plans; the numbers after a # are only examples. A part with no cost of its own "
        "has the overall one. cost_setup is paid once for a planned stop, however many parts it "
        "serves."
    )
    unset = [f"# {line}" for key, line in _assignments(offers) if key not in lines]
    return "\n".join([heading, *lines.values(), *unset])


def _first_date(found: Survey, moments: np.ndarray) -> str:
    """Of the log itself, which may be long after any system was new."""
    assert found.log and found.reading and found.reading.data.start_dates
    knows_zero = "commissioned" in found.log.roles or "assets" in found.trial
    # Otherwise the first events have become the systems' zeros.
    dates = [iso(moments.min())] if knows_zero and moments.size else found.reading.data.start_dates
    return min(dates)[:10]


def _events(data: Histories) -> tuple[np.ndarray, np.ndarray]:
    """The moment, or else the age, of each failure and PM, and its system."""
    is_work = np.asarray(data.action) != NO_ACTION
    time, system = calendar_age(data)[is_work], np.asarray(data.system)[is_work]
    return moments_of(data, time, system) if data.start_dates else time, system


def _assignments(options: Mapping[str, Any], within: str = "") -> Iterator[tuple[str, str]]:
    """Each dotted key, with the line that sets it."""
    for name, value in options.items():
        key = within + _toml_key(name)
        if isinstance(value, Mapping):
            yield from _assignments(value, f"{key}.")
        else:
            yield key, f"{key} = {_toml('none' if value is None else value)}"


def _toml_key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _toml(name)


def _toml(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, int | float) and not isinstance(value, bool):
        return repr(value)
    return f'"{"".join(map(_escaped, str(value)))}"'


def _escaped(character: str) -> str:
    if character in '"\\':
        return f"\\{character}"
    if "\ud800" <= character <= "\udfff":
        return "\ufffd"
    return character if character.isprintable() else f"\\U{ord(character):08X}"


def _comment(text: str) -> str:
    """Options that a message spells for Python and the command line are spelled as settings."""
    for pattern, spelling in _SPELLINGS.items():
        text = re.sub(pattern, spelling, text)
    return wrapped(text, "# ", "# ")
