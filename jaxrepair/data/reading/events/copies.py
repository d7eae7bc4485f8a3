"""Systems that stand for several identical ones."""

import dataclasses

import numpy as np

from jaxrepair._display import counted
from jaxrepair.data.histories import Histories, Labels
from jaxrepair.data.reading import limits
from jaxrepair.data.reading.files.table import Table
from jaxrepair.data.reading.wording import quoted


def per_system(
    table: Table, name: str, stated: np.ndarray, system: np.ndarray, size: int
) -> np.ndarray:
    """How many each system stands for. An empty cell leaves that to its other rows."""
    filled = ~np.isnan(stated)
    table.refuse(
        filled & ((stated < 1) | (stated > limits.ROWS) | (stated != np.round(stated))),
        name,
        "is not a number of systems. Give a whole number of one or more.",
    )
    copies = np.ones(size, np.int64)
    copies[system[filled][::-1]] = stated[filled][::-1]
    table.refuse(
        filled & (stated != copies[system]),
        name,
        "differs from an earlier row of the same system. Copies share their whole history, so "
        "give a system that failed a name and rows of its own.",
    )
    return copies


def multiply(table: Table, name: str, data: Histories, copies: np.ndarray) -> Histories:
    """The copies of "A" are named "A (1)", "A (2)", and so on."""
    limits.check(int(np.diff(data.offsets) @ copies), limits.ROWS, "rows")
    table.notes.append(
        f"Read {quoted(name)} as the number of identical systems, which makes "
        f"{counted(copies.sum(), 'system')} of {copies.size:,}."
    )
    labels = [
        [f"{label} ({number + 1})" for number in range(count)] if count > 1 else [label]
        for label, count in zip(map(str, data.systems), copies.tolist(), strict=True)
    ]
    retired = set(data.retired)
    return dataclasses.replace(
        data.select(np.repeat(np.arange(copies.size), copies)),
        systems=Labels(label for group in labels for label in group),
        retired=Labels(
            label
            for system, group in zip(data.systems, labels, strict=True)
            if system in retired
            for label in group
        ),
    )
