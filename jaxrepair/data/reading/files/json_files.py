"""JSON: a list of records, one record on each line, or an object that holds records or columns."""

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxrepair.data.reading import limits
from jaxrepair.data.reading.files.archives import choose_log
from jaxrepair.data.reading.files.table import Table
from jaxrepair.data.reading.options import Options
from jaxrepair.data.reading.wording import quoted
from jaxrepair.errors import DataError

# A title or a header may begin with a bracket too, as in "[Plant A]".
_OPENING = re.compile(
    rb'\s*(?:(?://|```)[^\r\n]*+\s*+)*+(\[\s*([{\[]|\]\s*\Z|[-\d][\d\s.,eE+-]*\]\s*\Z)|\{\s*["}])'
)
# Between records there may also be a comment, or the fence of a block copied from a page.
_SPACE = re.compile(r"(?:[\s\x1e]++|(?://|```)[^\r\n]*+)*+")
_DEEPEST = 5


def is_json(content: bytes) -> bool:
    return bool(_OPENING.match(content))


def read_json(content: bytes, options: Options) -> Table:
    """Rows are the records from 1, or in JSON Lines the lines."""
    # Parsed, a few bytes become a Python object, so these are counted beforehand.
    limits.check(content.count(b"{") + content.count(b"[") - 1, limits.ROWS, "objects in JSON")
    limits.check(content.count(b","), limits.CELLS, "cells")
    lines, documents = zip(*_documents(content.decode()), strict=True)
    if len(documents) > 1:
        return _from_records(documents, lines)
    document = documents[0]
    if isinstance(document, list):
        return _from_records(document)
    if _is_list_of(document.get("data"), list) and _is_list_of(document.get("columns"), str):
        names = document["columns"]
        if any(len(row) != len(names) for row in document["data"]):
            raise DataError("The rows under 'data' must be as long as 'columns'. Export it again.")
        return _from_records([dict(zip(names, row, strict=True)) for row in document["data"]])
    if lists := dict(_lists_of_records(document)):
        name = choose_log(
            {name: each[0] for name, each in lists.items()}, options, "lists of records"
        )
        table = _from_records(lists[name])
        table.notes.append(f"Read the records under {quoted(name)}.")
        return table
    columns = list(document.values())
    if _is_list_of(columns, list):
        if len(set(map(len, columns))) > 1:
            raise DataError("The JSON's columns differ in length. Write null for a missing value.")
        return _from_columns(document, range(1, len(columns[0]) + 1))
    if _is_list_of(columns, dict):
        if all(map(str.isdigit, document)):
            return _from_records(columns)
        # As pandas writes a frame: each column maps the rows' labels to their values.
        labels = dict.fromkeys(label for column in columns for label in column)
        limits.check_shape(len(labels), len(columns))
        cells = {name: list(map(column.get, labels)) for name, column in document.items()}
        return _from_columns(cells, range(1, len(labels) + 1))
    return _from_records([document])


def _documents(text: str) -> Iterator[tuple[int, Any]]:
    """Each value at the top of the text, with the line on which it begins."""
    decoder, line, counted_to, end = json.JSONDecoder(), 1, 0, 0
    while (begin := _SPACE.match(text, end).end()) < len(text):  # type: ignore[union-attr]
        line, counted_to = line + text.count("\n", counted_to, begin), begin
        try:
            document, end = decoder.raw_decode(text, begin)
        except (ValueError, RecursionError) as error:
            cause = getattr(error, "msg", "a value too long or too deeply nested")
            raise DataError(
                f"Line {getattr(error, 'lineno', line)} is not valid JSON ({quoted(cause)}). "
                "Correct it, or export the file again."
            ) from error
        yield line, document


def _is_list_of(value: Any, kind: type) -> bool:
    return bool(value) and isinstance(value, list) and all(isinstance(x, kind) for x in value)


def _lists_of_records(document: dict[str, Any]) -> Iterator[tuple[str, list[Any]]]:
    return ((name, value) for name, value in _flat(document) if _is_list_of(value, dict))


def _flat(record: dict[str, Any], prefix: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    """{"asset": {"id": 7}} has the field "asset.id"."""
    for name, value in record.items():
        if isinstance(value, dict) and depth < _DEEPEST:
            yield from _flat(value, f"{prefix}{name}.", depth + 1)
        else:
            yield prefix + name, value


def _from_records(records: Sequence[Any], rows: Sequence[int] | None = None) -> Table:
    rows = rows or range(1, len(records) + 1)
    for row, record in zip(rows, records, strict=True):
        if not isinstance(record, dict):
            raise DataError(
                f"Row {row} of the JSON is not a record. Write each event as an object, such as "
                '{"system": "A", "time": 12.5}.'
            )
    flat = [dict(_flat(record)) for record in records]
    names = dict.fromkeys(name for record in flat for name in record)
    limits.check_shape(len(flat), len(names))
    return _from_columns({name: [record.get(name) for record in flat] for name in names}, rows)


def _from_columns(columns: dict[str, list[Any]], rows: Sequence[int]) -> Table:
    # As objects, whole numbers stay exact beside a null.
    cells = [pd.Series(values, dtype=object) for values in columns.values()]
    return Table.of(list(columns), cells, np.array(rows, np.int32), is_frame=True)
