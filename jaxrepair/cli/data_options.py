"""The options with which every command reads its data."""

import argparse
import csv
import os
from collections.abc import Sequence
from typing import Any

from jaxrepair.cli.output import inform
from jaxrepair.data import datasets
from jaxrepair.data.histories import Histories
from jaxrepair.data.reading.options import CHOICES, ROLES
from jaxrepair.data.reading.pipeline import read
from jaxrepair.errors import DataError

_LISTS = {
    "failures": "more labels that mean a failure, or 'all' to count every intervention",
    "planned": "more labels that mean preventive maintenance",
    "ends": "more labels that mean the end of observation",
    "ignore": "labels of rows to leave out",
    "covariates": "columns to use as covariates: numbers or categories",
}
_VALUES = {
    "convention": (None, "whose numeric event codes these are"),
    "sheet": ("NAME", "a workbook's sheet, by name or counted from 1"),
    "encoding": ("NAME", "of a text file that is not Unicode, such as cp1251"),
    "separator": ("MARK", "between fields, if it is not found: one character, tab or space"),
    "decimal": ("MARK", "the decimal mark, '.' or ','"),
    "date_order": (None, "of day, month and year, where the dates do not settle it"),
    "unit": ("NAME", "of time; dates are converted to it (default days)"),
    "start": ("WHEN", "the date on which systems were new, or the age when observation began"),
    "end": ("WHEN", "the date or age at which observation ended, or 'last'"),
    "assets": ("LIST", "all systems, also those with no events: a file, or names a,b"),
    "duplicates": (None, "exact repeats of a row (default keep, unless orders are numbered)"),
    "merge": ("TIME", "make one event of those within this time, or on one 'day'"),
    "ties": (None, "failures at the same time (default keep)"),
    "resolution": ("TIME", "how finely times were recorded, for --ties censor"),
}


def add_data_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "data",
        metavar="DATA",
        help=f"a CSV, xlsx or Parquet file, or one of {', '.join(datasets.names())}",
    )
    group = parser.add_argument_group("reading the data")
    for name, purpose in _LISTS.items():
        group.add_argument(f"--{name}", type=_split, action="extend", metavar="A,B", help=purpose)
    for name, (metavar, purpose) in _VALUES.items():
        group.add_argument(
            f"--{name.replace('_', '-')}",
            metavar=metavar,
            choices=CHOICES.get(name),
            type=str.lower if name in CHOICES else _length if metavar == "TIME" else str,
            help=purpose,
        )
    group.add_argument(
        "--list-rows", action="store_true", help="list every row merged or left out, however many"
    )
    names = parser.add_argument_group(
        "naming columns", "Usual names are recognised. 'none' says that there is no such column."
    )
    for role in ROLES:
        names.add_argument(f"--{role}-column", metavar="NAME")


def given(arguments: argparse.Namespace, names: str) -> dict[str, Any]:
    """Those of these options that have a value, as keyword arguments."""
    return {name: x for name in names.split() if (x := getattr(arguments, name)) is not None}


def read_data(arguments: argparse.Namespace, *, extra_covariates: Sequence[str] = ()) -> Histories:
    """Read DATA, and tell standard error what was read and assumed."""
    options = given(arguments, " ".join([*_LISTS, *_VALUES]))
    if [label.lower() for label in options.get("failures", ())] == ["all"]:
        options["failures"] = "all"
    options["covariates"] = [*options.get("covariates", ()), *extra_covariates]
    options["columns"] = {
        role: None if name.lower() == "none" else name
        for role in ROLES
        if (name := getattr(arguments, f"{role}_column")) is not None
    }
    if "assets" in options and not _is_file_name(options["assets"]):
        options["assets"] = _split(options["assets"])
    source = arguments.data
    if source in datasets.names() and not os.path.isfile(source):
        data = datasets.load(source, **options)
    elif _is_file_name(source):
        data = read(source, **options)
    else:
        raise DataError(
            f"There is no file or bundled data set named {source}. The bundled ones are "
            f"{', '.join(datasets.names())}."
        )
    inform(f"Read {source}: {data.summary(full=arguments.list_rows)}")
    return data


def _split(text: str) -> list[str]:
    """Labels between commas. One that contains a comma goes in double quotes."""
    labels = next(csv.reader([text.replace("\n", ",").replace("\r", "")], skipinitialspace=True))
    return [label.strip() for label in labels if label.strip()] or [""]


def _length(text: str) -> float | str:
    """A number if it is one. `read` explains what is wrong with anything else."""
    try:
        return float(text)
    except ValueError:
        return text.lower()


def _is_file_name(text: str) -> bool:
    endings = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".parquet")
    return os.path.exists(text) or "://" in text or text.lower().endswith(endings)
