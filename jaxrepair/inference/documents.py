"""Models, data and spaces as plain JSON values, and back. Decoding runs nothing from the file."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import numpy as np

from jaxrepair.data.histories import NO_ACTION, Histories
from jaxrepair.errors import DataError, ModelError
from jaxrepair.inference.space import Space
from jaxrepair.models.parameters import parameters_of
from jaxrepair.models.processes import Process

Classes = Mapping[str, type]
_COLUMNS = {
    "time": float, "failed": bool, "action": np.int32, "system": np.int32, "observed": bool,
    "source_row": np.int32, "rounding": float,
}  # fmt: skip


def encode_array(values: Any) -> Any:
    """Nested lists. Strict JSON has no NaN or infinity, so those become "nan", "inf", "-inf"."""
    array = np.asarray(values)
    if array.dtype.kind != "f" or np.isfinite(array).all():
        return array.tolist()
    return np.where(np.isfinite(array), array.astype(object), array.astype(str)).tolist()


def decode_array(values: Any, kind: Any = float) -> Any:
    return np.array(values, kind)[()]


def encode_component(node: Any) -> Any:
    """A model or any part of one, as its class's name and its fields."""
    if isinstance(node, eqx.Module):
        fields = {x.name: encode_component(getattr(node, x.name)) for x in dataclasses.fields(node)}
        return {"class": type(node).__name__, "fields": fields}
    if isinstance(node, dict):
        return {"dict": {key: encode_component(item) for key, item in node.items()}}
    if isinstance(node, tuple | list):
        return [encode_component(item) for item in node]
    if eqx.is_array(node):
        return {"array": encode_array(node), "type": np.asarray(node).dtype.name}
    if isinstance(node, float) and not math.isfinite(node):
        return {"float": str(node)}
    if node is None or isinstance(node, str | int | float):
        return node
    raise ModelError(
        f"The model holds a {type(node).__name__}, which cannot be saved. Keep only numbers, "
        "text, arrays and other components in its fields."
    )


def decode_component(value: Any, classes: Classes) -> Any:
    if isinstance(value, list):
        return tuple(decode_component(item, classes) for item in value)
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return decode_array(value["array"], value["type"])
    if "float" in value:
        return float(value["float"])
    if "dict" in value:
        return {key: decode_component(item, classes) for key, item in value["dict"].items()}
    if value["class"] not in classes:
        raise ModelError(
            f"The saved model uses the class {value['class']!r}, which is not built in. Pass it "
            "to load with classes=[...]."
        )
    kind = classes[value["class"]]
    node: Any = object.__new__(kind)
    for field in dataclasses.fields(kind):
        # A field that was added after the file was written takes its default.
        if field.name in value["fields"] or field.default is dataclasses.MISSING:
            content = decode_component(value["fields"][field.name], classes)
        else:
            content = field.default
        object.__setattr__(node, field.name, content)
    return node


def encode_histories(data: Histories) -> dict[str, Any]:
    columns = {name: encode_array(getattr(data, name)) for name in _COLUMNS}
    settings = ("resolution", "actions", "preventive", "unit", "start_dates", "notes")
    return {
        **columns,
        "count": None if data.count is None else encode_array(data.count),
        "covariates": {name: encode_array(values) for name, values in data.covariates.items()},
        "systems": [x.item() if isinstance(x, np.generic) else x for x in data.systems],
        **{name: getattr(data, name) for name in settings},
    }


def decode_histories(value: dict[str, Any]) -> Histories:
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
    )
    columns = [*(getattr(data, name) for name in _COLUMNS), *data.covariates.values()]
    if not (
        {column.shape for column in [*columns, data.failures]} == {(data.num_rows,)}
        and np.array_equal(data.system[data.first], np.arange(data.num_systems))
        and len(data.actions) == len(data.preventive)
        and np.all((data.action >= NO_ACTION) & (data.action < len(data.actions)))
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
    model._bind(data.actions, data.preventive)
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
