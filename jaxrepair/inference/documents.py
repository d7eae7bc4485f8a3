"""Data and spaces as plain JSON values, and back."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxrepair.data.cautions import Caution
from jaxrepair.data.histories import NO_ACTION, NO_MODE, Histories
from jaxrepair.errors import DataError
from jaxrepair.inference.space import Space
from jaxrepair.models.parameters import parameters_of
from jaxrepair.models.processes import Process, bind
from jaxrepair.models.serialization import (
    Classes,
    decode_component,
    encode_array,
    encode_component,
)

_COLUMNS = {
    "time": float, "failed": bool, "action": np.int32, "system": np.int32, "observed": bool,
    "source_row": np.int32, "rounding": float,
}  # fmt: skip
# These are written only where the data have them.
_OPTIONAL_COLUMNS = {
    "mode": np.int32, "cost": float, "downtime": float, "still_down": bool, "same_stop": bool,
    "paused": float,
}  # fmt: skip


def encode_histories(data: Histories) -> dict[str, Any]:
    columns = {name: encode_array(getattr(data, name)) for name in _COLUMNS}
    settings = ("resolution", "actions", "preventive", "unit", "start_dates", "notes")
    return {
        **columns,
        "count": None if data.count is None else encode_array(data.count),
        "covariates": {name: encode_array(values) for name, values in data.covariates.items()},
        "systems": _plain(data.systems),
        "retired": _plain(data.retired),
        "cautions": [x._asdict() | {"systems": _plain(x.systems)} for x in data.cautions],
        **{name: getattr(data, name) for name in settings},
        **{
            name: encode_array(column)
            for name in _OPTIONAL_COLUMNS
            if (column := getattr(data, name)) is not None
        },
        **{
            x: getattr(data, x)
            for x in ("modes", "groups", "includes_downtime")
            if getattr(data, x)
        },
    }


def _plain(labels: Iterable[str | int]) -> list[str | int]:
    return [x.item() if isinstance(x, np.generic) else x for x in labels]


def decode_histories(value: dict[str, Any]) -> Histories:
    optional = {x: np.array(value[x], kind) for x, kind in _OPTIONAL_COLUMNS.items() if x in value}
    data = Histories(
        **{name: np.array(value[name], kind) for name, kind in _COLUMNS.items()},
        count=None if value["count"] is None else np.array(value["count"], np.int32),
        covariates={name: np.array(values, float) for name, values in value["covariates"].items()},
        resolution=None if value["resolution"] is None else float(value["resolution"]),
        actions=tuple(map(str, value["actions"])),
        preventive=tuple(map(bool, value["preventive"])),
        systems=tuple(value["systems"]),
        unit=value["unit"],
        start_dates=None if value["start_dates"] is None else tuple(value["start_dates"]),
        notes=tuple(map(str, value["notes"])),
        cautions=tuple(
            Caution(str(x["code"]), str(x["text"]), tuple(x["systems"]))
            for x in value.get("cautions", ())
        ),
        retired=tuple(value.get("retired", ())),
        **optional,
        modes=tuple(map(str, value.get("modes", ()))),
        groups=tuple(map(str, value["groups"])) if "groups" in value else None,
        includes_downtime=bool(value.get("includes_downtime")),
    )
    columns = [*(getattr(data, name) for name in _COLUMNS), *data.covariates.values()]
    if not (
        {column.shape for column in [*columns, *optional.values(), data.failures]}
        == {(data.num_rows,)}
        and np.array_equal(data.system[data.first], np.arange(data.num_systems))
        and len(data.actions) == len(data.preventive)
        and np.all((data.action >= NO_ACTION) & (data.action < len(data.actions)))
        and (data.mode is None or np.all((data.mode >= NO_MODE) & (data.mode < len(data.modes))))
        and (data.groups is None or len(data.groups) == data.num_systems)
        and (data.downtime is None or not np.any(data.downtime < 0))
        and (not data.includes_downtime or {"downtime", "paused"} <= set(optional))
        and np.all(np.isfinite(data.time) & (data.gap >= 0))
    ):
        raise ValueError("its histories are inconsistent")
    return data


def encode_space(space: Space) -> dict[str, Any]:
    return {
        "name": space.name,
        "model_name": space.model_name,
        "model": encode_component(space.model),
        "free": {name: encode_array(x) for name, x in zip(space.names, space.bounds, strict=True)},
        "has_start": space.has_start,
    }


def decode_space(value: dict[str, Any], data: Histories, classes: Classes) -> Space:
    model = decode_component(value["model"], classes)
    if not isinstance(model, Process):
        raise DataError("its model is not a process")
    every = {each.name: each for each in parameters_of(model)}
    for each in every.values():
        each.constraint.check(each.name, each.value)
    bind(model, data.actions, data.preventive)
    return Space(
        model,
        free=tuple(every[name] for name in value["free"]),
        bounds=tuple((float(lower), float(upper)) for lower, upper in value["free"].values()),
        actions=data.actions,
        preventive=data.preventive,
        name=str(value["name"]),
        has_start=bool(value["has_start"]),
        model_name=str(value.get("model_name", "")),
    )
