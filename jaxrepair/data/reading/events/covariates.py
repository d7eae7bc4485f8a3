"""Covariates: numbers as they are, categories as indicators."""

import numpy as np
import pandas as pd

from jaxrepair.data.labels import MISSING_WORDS, fold
from jaxrepair.data.reading import limits
from jaxrepair.data.reading.cells.lookup import find_column
from jaxrepair.data.reading.cells.numerals import read_numbers, share_numeric
from jaxrepair.data.reading.events.drafts import Events
from jaxrepair.data.reading.events.fleets import Fleet
from jaxrepair.data.reading.files.table import Table
from jaxrepair.data.reading.options import Options
from jaxrepair.data.reading.wording import quoted, quoted_list
from jaxrepair.errors import DataError

_RESERVED = ("system", "time", "gap", "event", "action", "count")


def read_covariates(
    table: Table, events: Events, fleet: Fleet, options: Options
) -> dict[str, np.ndarray]:
    covariates: dict[str, np.ndarray] = {}
    for name in _expand(table, options.covariates):
        values, levels = _values(table, name, events, fleet, options)
        values = _fill(table, name, values, events, fleet)
        if levels is None:
            if fold(name) in _RESERVED:
                raise DataError(f"A covariate cannot be named {quoted(name)}. Rename the column.")
            covariates[name] = values
            continue
        base, *others = np.unique(values).astype(int)
        if not others:
            raise DataError(
                f"The covariate {quoted(name)} is always {quoted(levels[base])}, so it explains "
                "nothing. Leave it out."
            )
        covariates |= {f"{name}={levels[level]}": 1.0 * (values == level) for level in others}
        table.notes.append(
            f"The covariate {quoted(name)} is a category: "
            f"{quoted_list(levels[level] for level in others)} against {quoted(levels[base])}."
        )
    return covariates


def _expand(table: Table, names: tuple[str, ...]) -> list[str]:
    """In a file that `to_csv` wrote, "site" stands for its indicators "site=B", "site=C"."""
    expanded = []
    for name in names:
        indicators = [column for column in table.names if column.startswith(f"{name}=")]
        expanded += indicators if indicators and not find_column(table, name) else [name]
    return expanded


def _values(
    table: Table, name: str, events: Events, fleet: Fleet, options: Options
) -> tuple[np.ndarray, list[str] | None]:
    """A number or a level's index for each event, NaN if there is none, and the levels."""
    source, position = table, events.position
    if not find_column(table, name) and fleet.register is not None:
        source, row_of = fleet.register, np.full(len(fleet.labels), -1)
        row_of[fleet.register_system] = np.arange(source.rows.size)
        position = row_of[events.system]
    if (column := find_column(source, name)) is None:
        raise DataError(
            f"There is no column {quoted(name)} to use as a covariate. The columns are "
            f"{quoted_list(table.names)}."
        )
    # A column that is mostly numbers has slips in it, not categories.
    cells = source.frame[column]
    if isinstance(cells.dtype, pd.CategoricalDtype) or share_numeric(cells) <= 0.5:
        values, levels = _categories(source, column)
    else:
        values, levels = read_numbers(source, column, options.decimal)[0], None
    return np.append(values, np.nan)[position], levels


def _categories(table: Table, name: str) -> tuple[np.ndarray, list[str]]:
    """Levels are in alphabetical order, or a pandas category's own, whatever the order of rows."""
    index, spellings = table.labels(name)
    labels = list(map(str, spellings))
    if len(labels) > limits.CATEGORIES:
        raise DataError(
            f"The covariate {quoted(name)} has {len(labels):,} different texts, such as "
            f"{quoted(labels[0])}. Give numbers, or at most {limits.CATEGORIES} categories."
        )
    declared = [fold(str(level)) for level in getattr(table.frame[name].dtype, "categories", ())]
    rank = {level: position for position, level in enumerate(declared)}
    levels = sorted(
        (label for label in labels if fold(label) not in MISSING_WORDS),
        key=lambda label: (rank.get(fold(label), 0), fold(label)),
    )
    codes = [levels.index(label) if label in levels else np.nan for label in labels]
    return np.array([*codes, np.nan])[index], levels


def _fill(table: Table, name: str, values: np.ndarray, events: Events, fleet: Fleet) -> np.ndarray:
    """A system's only value holds throughout; a start or an end takes its neighbour's."""
    missing = np.isnan(values)
    if not missing.any():
        return values
    by_system = pd.Series(values).groupby(events.system)
    constant = (by_system.transform("min") == by_system.transform("max")).to_numpy()
    before, after = by_system.ffill().to_numpy(), by_system.bfill().to_numpy()
    filled = np.where(np.isnan(after), before, after)
    at_edge = ~events.is_work & (events.first | events.last)
    wrong = np.isnan(filled) | (missing & ~constant & ~at_edge & (events.position >= 0))
    if wrong.any():
        index = wrong.argmax()
        system = f"system {quoted(fleet.labels[events.system[index]])}"
        if events.position[index] < 0:
            raise DataError(
                f"The covariate {quoted(name)} is missing for {system}. Fill it in, or give it "
                "as a column of the list of assets instead."
            )
        raise DataError(
            f"{table.place(events.position[index])}: the covariate {quoted(name)} is missing "
            f"for {system}. Fill it in, or leave the covariate out."
        )
    if (blank := missing & (events.position >= 0)).any():
        rows = table.cite(events.position[blank])
        table.notes.append(f"Filled in {quoted(name)} from the system's other rows: {rows}.")
    return filled
