"""Find all of a log's problems: read it, set aside what stops the reader, and read it again."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxrepair.data.reading.cells.joining import Log, join
from jaxrepair.data.reading.cells.kinds import CODES, is_code, label_key, meanings
from jaxrepair.data.reading.cells.resemblance import evident_option
from jaxrepair.data.reading.cells.suspects import Suspect, doubtful_clock
from jaxrepair.data.reading.files.sources import load_tables
from jaxrepair.data.reading.files.table import Table
from jaxrepair.data.reading.interpreting import Reading, interpret
from jaxrepair.data.reading.options import Options
from jaxrepair.data.reading.refusals import Refusal, naming
from jaxrepair.data.reading.settings import overlaid
from jaxrepair.data.reading.wording import column_option, quoted, quoted_list
from jaxrepair.errors import DataError

_MOST_ROUNDS = 40
_OF_THE_FILE = ("sheet", "encoding", "separator", "columns", "convention", "decimal")


@dataclasses.dataclass(frozen=True)
class Problem:
    """Something that only the user can settle.

    Attributes:
        choices: The sets of options of which any one would settle it.
        labels: The labels of events that need a meaning.
    """

    text: str
    choices: Sequence[Mapping[str, Any]] = ()
    labels: Sequence[str] = ()


@dataclasses.dataclass(frozen=True)
class Guess:
    """Options that are so likely right that the draft has them, with the reason."""

    text: str
    options: Mapping[str, Any]


@dataclasses.dataclass
class Survey:
    """What is known of a log after every attempt to read it.

    Attributes:
        settled: The user's options and the guesses.
        trial: Those, and stand-ins for what the user has yet to decide.
        tables: The files as they were loaded.
        log: Their rows with the roles of the columns, if those could be found.
        reading: The histories under the trial options and without any faulty rows, if there are.
    """

    settled: dict[str, Any]
    trial: dict[str, Any]
    problems: list[Problem] = dataclasses.field(default_factory=list)
    guesses: list[Guess] = dataclasses.field(default_factory=list)
    suspects: dict[str, Suspect] = dataclasses.field(default_factory=dict)
    faulty_rows: np.ndarray = dataclasses.field(default_factory=lambda: np.empty(0, int))
    tables: list[Table] = dataclasses.field(default_factory=list)
    log: Log | None = None
    reading: Reading | None = None

    def guess(self, text: str, options: Mapping[str, Any]) -> None:
        self.guesses.append(Guess(text, options))
        self.settled = _adding(self.settled, options)
        self.assume(options)

    def assume(self, options: Mapping[str, Any]) -> None:
        self.trial = _adding(self.trial, options)


def survey(source: Any, options: Mapping[str, Any]) -> Survey:
    """Raises `DataError` only if the options are invalid or no table can be loaded."""
    found = Survey(dict(options), dict(options))
    loaded_with = None
    for _ in range(_MOST_ROUNDS):
        trial = Options(**found.trial)
        try:
            if (layout := [found.trial.get(name) for name in _OF_THE_FILE]) != loaded_with:
                found.tables, loaded_with = load_tables(source, trial), layout
            if _attempt(found, trial):
                break
        except DataError as error:
            if not found.tables and not getattr(error, "choices", ()):
                raise
            if not _set_aside(found, error):
                break
    return found


def _attempt(found: Survey, trial: Options) -> bool:
    """Whether the reading is final, or else calls for another with other options."""
    found.reading = None
    log = join([table.copy() for table in found.tables], trial)
    found.log = log._replace(table=log.table.copy())
    if date := doubtful_clock(log.table, log.roles, trial):
        found.guess(
            f"{quoted(date)} is the clock, since {quoted(log.roles['time'])} does not rise with "
            "it as an age would.",
            naming(date=date),
        )
        return False
    log.table.remove(np.flatnonzero(np.isin(log.table.rows, found.faulty_rows)))
    if not log.table.rows.size:
        return True
    found.reading = interpret(log, trial)
    found.log = found.log._replace(roles=found.reading.roles)
    return not _take_up_suspects(found, log, found.reading.suspects)


def _set_aside(found: Survey, error: DataError) -> bool:
    """Record a problem. Gives whether there is a way to go on past it."""
    text = str(error)
    if any(text == each.text for each in (*found.problems, *found.guesses)):  # type: ignore[attr-defined]
        return False
    refusal = error if isinstance(error, Refusal) else Refusal(text)
    if refusal.labels:
        _take_up_labels(found, list(refusal.labels))
    elif refusal.evident:
        found.guess(text, refusal.choices[0])
    elif refusal.choices or refusal.onward:
        found.problems.append(Problem(text, refusal.choices))
        found.assume(refusal.onward or refusal.choices[0])
    else:
        if refusal.rows is None or not refusal.rows.size or found.log is None:
            found.problems.append(Problem(text))
            return False
        table = found.log.table
        rows = table.cite(np.flatnonzero(np.isin(table.rows, refusal.rows)))
        found.problems.append(
            Problem(f"{text} It is in {rows}." if refusal.rows.size > 1 else text)
        )
        found.faulty_rows = np.append(found.faulty_rows, refusal.rows)
    return True


def _take_up_labels(found: Survey, labels: list[str]) -> None:
    assert found.log is not None
    table, name = found.log.table, found.log.roles["event"]
    present = {label_key(label) for label in table.labels(name)[1]}
    meant = {label: _likely_option(label, present) for label in labels}
    for option in dict.fromkeys(filter(None, meant.values())):
        chosen = [label for label in labels if meant[label] == option]
        found.guess(
            f"The meaning of {quoted_list(chosen)} is taken from its words.", {option: chosen}
        )
    if not (undecided := [label for label in labels if not meant[label]]):
        return
    column = quoted(name.strip())
    if undecided == [""]:
        found.problems.append(Problem(f"Some rows have nothing in {column}.", labels=undecided))
        found.assume({"ignore": undecided})
        return
    codes = all(map(is_code, undecided)) and "convention" not in found.trial
    found.problems.append(
        Problem(
            f"Only you can tell which of these labels in {column} are failures, which are planned "
            f"maintenance and which are neither: {quoted_list(undecided)}.",
            [{"convention": each} for each in CODES] if codes else (),
            undecided,
        )
    )
    found.assume({"failures": undecided})


def _likely_option(label: str, present: set[str]) -> str | None:
    # "pm2" beside "pm" is a second kind of it. On its own, PM01 is often a repair.
    stem = re.sub(r"[\W_]*\d+$", "", label_key(label))
    numbered = stem != label_key(label) and stem in present and stem in meanings(Options())
    return evident_option(stem if numbered else label)


def _take_up_suspects(found: Survey, log: Log, suspects: list[Suspect]) -> bool:
    """Gives whether the trial options have changed."""
    new = [each for each in suspects if each.column not in found.suspects]
    found.suspects |= {each.column: each for each in new}
    before = found.trial
    for resembles in ("system", "key", "event", "copies"):
        if not (alike := [each for each in new if each.resembles == resembles]):
            continue
        if resembles == "event" and "event" not in log.roles:
            # This decides nothing, since the reader refuses any label that has no meaning yet.
            best = max(alike, key=lambda each: _share_evident(log.table, each.column))
            found.guess(
                f"{quoted(best.column)} looks as if it tells the kind of event. If every row is a "
                f"failure, give {column_option('event', None)}.",
                best.choice,
            )
            continue
        choices = [*(each.choice for each in alike), alike[0].otherwise]
        found.problems.append(Problem(alike[0].text, choices))
        found.assume(choices[0] if resembles == "system" else choices[-1])
    parts = [each for each in suspects if each.resembles == "part"]
    if parts and found.trial is before and "count" not in log.roles:
        found.guess(
            f"{quoted(parts[0].column)} looks as if it names the part or the failure mode. If it "
            f"does not, give {column_option('mode', None)}.",
            parts[0].choice,
        )
    return found.trial is not before


def _share_evident(table: Table, name: str) -> float:
    return float(np.mean([bool(evident_option(str(label))) for label in table.labels(name)[1]]))


def _adding(options: Mapping[str, Any], more: Mapping[str, Any]) -> dict[str, Any]:
    """Lists of labels grow, and any other option is replaced."""
    present = Options(**options)
    lists: dict[str, Any] = {
        name: [*getattr(present, name), *labels]
        for name, labels in more.items()
        if isinstance(labels, list)
    }
    if "failures" in lists and present.all_failures:
        lists["failures"] = "all"
    return overlaid(options, {**more, **lists})
