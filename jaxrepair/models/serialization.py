"""Models as plain JSON values, and back. Decoding runs nothing from the file."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import numpy as np

from jaxrepair.errors import ModelError

Classes = Mapping[str, type]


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
