"""The options of `read` and the costs from a TOML file, and their precedence."""

import dataclasses
import difflib
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxrepair._display import printable
from jaxrepair.data.labels import fold
from jaxrepair.data.reading.costs import COST_KEYS, Costs, costs_in
from jaxrepair.data.reading.options import LABEL_OPTIONS, NAMES, Options
from jaxrepair.data.reading.wording import option, quoted
from jaxrepair.errors import DataError

_MOST_BYTES = 2**24
_TABLES = ("columns", "where")


def with_settings(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that have a value, over those of the file that `settings` names."""
    given = {
        name: value
        for name, value in options.items()
        if name != "settings" and value is not None and not _is_empty(value)
    }
    path = options.get("settings")
    return given if path is None else overlaid(_load(path)[0], given)


def load_costs(path: Any, **given: float | None) -> Costs:
    """The costs of a settings file, if there is one, under the overall costs that are `given`."""
    costs = Costs() if path is None else _load(path)[1]
    stated: dict[str, Any] = {name: cost for name, cost in given.items() if cost is not None}
    return dataclasses.replace(costs, **stated)


def overlaid(base: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    """Tables merge key by key, and a label or a clock that `over` names loses its old use."""
    merged = {**base, **over}
    for name in _TABLES:
        if isinstance(base.get(name), Mapping) and isinstance(over.get(name), Mapping):
            merged[name] = {**base[name], **over[name]}
    if isinstance(named := over.get("columns"), Mapping):
        clocks = [{"time"}, {"gap"}, {"date"}, {"start", "stop"}]
        chosen = {role for role, name in named.items() if name is not None}
        if any(clock & chosen for clock in clocks):
            stale = {role for clock in clocks if not clock & chosen for role in clock} - set(named)
            merged["columns"] = {
                role: name
                for role, name in merged["columns"].items()
                if role not in stale or name is None
            }
        for role, other in (("downtime", "restored"), ("restored", "downtime")):
            if role in chosen and other not in named and merged["columns"].get(other) is not None:
                merged["columns"] = {k: v for k, v in merged["columns"].items() if k != other}
    labels = Options(**{name: over[name] for name in LABEL_OPTIONS if name in over})
    taken = {fold(label) for name in LABEL_OPTIONS for label in getattr(labels, name)}
    for name in set(LABEL_OPTIONS) - set(over):
        if isinstance(base.get(name), list):
            merged[name] = [label for label in base[name] if fold(str(label)) not in taken]
    return merged


def _is_empty(value: Any) -> bool:
    """An empty tuple is a default of `read`. An empty list was typed, and so overrules the file."""
    return isinstance(value, tuple) and not value


def _load(path: Any) -> tuple[dict[str, Any], Costs]:
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"{option('settings')} is {quoted(path)}, but must be a TOML file's path.")
    shown = printable(path)
    try:
        with Path(path).expanduser().open("rb") as stream:
            content = stream.read(_MOST_BYTES + 1)
        if len(content) > _MOST_BYTES:
            raise ValueError("it is far too large")
        is_utf16 = content[:2] in (b"\xff\xfe", b"\xfe\xff")
        settings = tomllib.loads(content.decode("utf-16" if is_utf16 else "utf-8-sig"))
    except OSError as error:
        raise DataError(
            f"Cannot read the settings in {shown}: {error.strerror or error}. Draft them with: "
            "jaxrepair inspect LOG --save FILE.toml"
        ) from error
    except (ValueError, RuntimeError) as error:
        raise DataError(
            f"The settings in {shown} are not valid TOML: {printable(error)}. Put text in quotes, "
            'as in failures = ["PM01"], set each key once, and save the file as UTF-8.'
        ) from error
    settings = {name.replace("-", "_"): value for name, value in settings.items()}
    try:
        _check_names(settings)
        costs = costs_in(settings)
        settings = {name: value for name, value in settings.items() if name not in COST_KEYS}
        if isinstance(columns := settings.get("columns"), dict):
            settings["columns"] = {
                role: None if name is False or str(name).lower() == "none" else name
                for role, name in columns.items()
            }
        Options(**settings)
    except DataError as error:
        raise DataError(f"In {shown}: {error}") from error
    if isinstance(settings.get("assets"), str):
        settings["assets"] = Path(path).expanduser().parent / os.path.expanduser(settings["assets"])
    return settings, costs


def _check_names(settings: dict[str, Any]) -> None:
    known = (*NAMES, *COST_KEYS)
    for name in settings:
        if name not in known:
            close = difflib.get_close_matches(name, known, 1)
            remedy = f"Is it {close[0]}?" if close else f"The settings are {', '.join(known)}."
            raise DataError(f"{quoted(name)} is not a setting. {remedy}")
    columns = settings.get("columns")
    for name in columns if isinstance(columns, dict) else ():
        if name in set(known) - {"start"}:
            raise DataError(f"{name} is under [columns]. Move it above the first [table].")
