"""The options of `read`, checked once."""

import dataclasses
import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

from jaxrepair.data.reading import limits
from jaxrepair.data.reading.wording import option, quoted, quoted_list
from jaxrepair.data.units import MICROSECONDS, unit_named
from jaxrepair.errors import DataError

ROLES = (
    "system", "time", "gap", "date", "start", "stop", "event", "action", "count",
    "commissioned", "entry", "copies", "mode", "group", "downtime", "restored", "cost",
)  # fmt: skip
CHOICES = {
    "convention": ("vam", "surpyval", "survival"),
    "decimal": (".", ","),
    "date_order": ("dmy", "mdy", "ymd"),
    "duplicates": ("keep", "drop"),
    "ties": ("keep", "merge", "censor"),
}
LABEL_OPTIONS = ("failures", "planned", "ends", "retired", "ignore")


@dataclasses.dataclass
class Options:
    """What `read` documents, with lists as tuples of text and `failures="all"` as a flag."""

    failures: Any = ()
    planned: Any = ()
    ends: Any = ()
    retired: Any = ()
    ignore: Any = ()
    where: Any = None
    convention: str | None = None
    covariates: Any = ()
    columns: Any = None
    sheet: str | int | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    unit: str | None = None
    downtime_unit: str | None = None
    start: Any = None
    end: Any = None
    assets: Any = None
    fleet_size: int | None = None
    duplicates: str | None = None
    merge: float | str | None = None
    ties: str | None = None
    resolution: float | None = None
    all_failures: bool = dataclasses.field(default=False, repr=False)

    def __post_init__(self) -> None:
        if isinstance(self.failures, str) and self.failures.strip().lower() == "all":
            self.all_failures, self.failures = True, ()
        for name in (*LABEL_OPTIONS, "covariates"):
            setattr(self, name, _texts(getattr(self, name)))
        for name, choices in CHOICES.items():
            if (value := getattr(self, name)) is not None:
                setattr(self, name, str(value).lower())
                _require(
                    getattr(self, name) in choices, name, value, f"one of {quoted_list(choices)}"
                )
        self.columns = {} if self.columns is None else self.columns
        _require(
            isinstance(self.columns, Mapping) and set(self.columns) <= set(ROLES),
            "columns",
            self.columns,
            f"a dict from any of {', '.join(ROLES)} to a column's name",
        )
        for role, name in self.columns.items():
            if isinstance(name, list | tuple):
                usable = len(name) == 1 or (role == "system" and len(name) > 1)
                _require(usable, "columns", name, "one name, unless it is the system's key")
        self.columns = {
            role: (_texts(name) if len(name) > 1 else name[0])
            if isinstance(name, list | tuple)
            else name
            for role, name in self.columns.items()
        }
        self.where = {} if self.where is None else self.where
        usable = isinstance(self.where, Mapping) and all(map(_texts, self.where.values()))
        _require(usable, "where", self.where, "a dict from a column's name to the values to keep")
        self.where = {str(name): _texts(values) for name, values in self.where.items()}
        size = self.fleet_size
        usable = isinstance(size, numbers.Integral) and 0 < int(size) <= limits.ROWS
        _require(size is None or usable, "fleet_size", size, "a whole number of systems")
        for name in ("unit", "encoding", "separator"):
            value = getattr(self, name)
            _require(value is None or isinstance(value, str), name, value, "text")
        if (given := self.downtime_unit) is not None:
            self.downtime_unit = unit_named(str(given))
            units = f"one of {quoted_list(MICROSECONDS)}"
            _require(self.downtime_unit in MICROSECONDS, "downtime_unit", given, units)
        if all(self.columns.get(role) is not None for role in ("downtime", "restored")):
            raise DataError(
                "The downtime and the time of return (restored) are both named, and each says how "
                "long a stop lasted. Keep one."
            )
        if self.separator is not None:
            named = {"tab": "\t", "\\t": "\t", "space": " "}
            mark = self.separator = named.get(self.separator, self.separator)
            usable = len(mark) == 1 and mark.isascii() and mark not in '"\r\n\0'
            _require(usable, "separator", mark, "one character, 'tab' or 'space'")
        usable = self.merge in (None, "day") or _is_length(self.merge)
        _require(usable, "merge", self.merge, "'day', or a time of zero or more")
        if self.resolution is not None:
            usable = _is_length(self.resolution) and self.resolution > 0
            _require(usable, "resolution", self.resolution, "a time above zero")
            self.ties = self.ties or "censor"
            if self.ties != "censor":
                raise DataError(
                    f"{option('resolution')} goes with {option('ties', 'censor')}. To merge "
                    f"events that are close in time, give {option('merge')}."
                )

    def named_columns(self) -> list[tuple[str, str]]:
        """Each role with each name that was given for it. "Site,Unit" may be one name or two."""
        named = [(role, name) for role, names in self.columns.items() for name in _texts(names)]
        parts = (name.split(",") for role, name in named if role == "system" and "," in name)
        return named + [("system", part) for names in parts for part in names]


NAMES = tuple(field.name for field in dataclasses.fields(Options) if field.name != "all_failures")


def _texts(value: Any) -> tuple[str, ...]:
    if value is None:
        return ()
    many = isinstance(value, Iterable) and not isinstance(value, str)
    return tuple(dict.fromkeys(map(str, value if many else [value])))


def _is_length(value: Any) -> bool:
    return isinstance(value, numbers.Real) and 0 <= float(value) < math.inf


def _require(holds: bool, name: str, value: object, wanted: str) -> None:
    if not holds:
        spelled = name if name == "columns" else option(name)
        raise DataError(f"{spelled} is {quoted(value)}, but must be {wanted}.")
