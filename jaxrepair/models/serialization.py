"""Models as plain JSON values, and back. Decoding runs nothing from the file."""

import dataclasses
import inspect
import math
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrepair.errors import ModelError
from jaxrepair.models.parameters import as_float

# By name: the built-in classes, and the classes and functions that the caller vouches for.
Classes = Mapping[str, Any]

_LAYERS = (
    "Dropout", "Embedding", "GRUCell", "Identity", "Lambda", "LayerNorm", "Linear", "LSTMCell",
    "MLP", "PReLU", "RMSNorm", "Sequential",
)  # fmt: skip
_ACTIVATIONS = (
    "celu", "elu", "gelu", "hard_sigmoid", "hard_silu", "hard_tanh", "leaky_relu",
    "log_sigmoid", "log_softmax", "mish", "relu", "relu6", "selu", "sigmoid", "silu", "soft_sign",
    "softmax", "softplus", "squareplus",
)  # fmt: skip
_FUNCTIONS = ("abs", "arcsinh", "arctan", "cos", "exp", "log", "log1p", "sin", "square", "tanh")
# All that a file may name of other libraries. The prefixes keep these apart from a user's names.
_FOREIGN: dict[str, Any] = {
    **{f"equinox.nn.{name}": getattr(eqx.nn, name) for name in _LAYERS},
    **{f"jax.nn.{name}": getattr(jax.nn, name) for name in _ACTIVATIONS},
    "jax.nn.identity": getattr(jax.nn, "identity", jnp.asarray),  # JAX 0.5 lacks it.
    **{f"jax.numpy.{name}": getattr(jnp, name) for name in _FUNCTIONS},
    **{
        f"equinox.nn.MLP.{name}": inspect.signature(eqx.nn.MLP.__init__).parameters[name].default
        for name in ("activation", "final_activation")
    },
}


def _name_of(kind: Any) -> str:
    """The name under which a class or a function is saved; empty if it has none."""
    known = (name for name, each in _FOREIGN.items() if each is kind)
    name = next(known, getattr(kind, "__name__", ""))
    return "" if name == "<lambda>" else name


def _named(name: str, what: str, classes: Classes) -> Any:
    if (found := _FOREIGN.get(name, classes.get(name))) is None:
        raise ModelError(
            f"The saved model uses the {what} {name!r}, which is not built in. Pass it to load "
            "with classes=[...]."
        )
    if isinstance(found, type) != (what == "class"):
        raise ValueError(f"{name!r} is not a {what}")
    return found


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
        return {"class": _name_of(type(node)), "fields": fields}
    if isinstance(node, dict) and all(isinstance(key, str) for key in node):
        return {"dict": {key: encode_component(item) for key, item in node.items()}}
    if isinstance(node, tuple | list):
        return [encode_component(item) for item in node]
    if eqx.is_array(node):
        return {"array": encode_array(node), "type": np.asarray(node).dtype.name}
    if isinstance(node, float) and not math.isfinite(node):
        return {"float": str(node)}
    if node is None or isinstance(node, str | int | float):
        return node
    if callable(node) and not isinstance(node, type) and _name_of(node):
        return {"function": _name_of(node)}
    raise ModelError(
        f"The model holds a {type(node).__name__}, which cannot be saved. Keep only numbers, "
        "text, arrays, modules, dicts with text as keys, and functions that have a name (not a "
        "lambda) in its fields."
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
    if "function" in value:
        return _named(value["function"], "function", classes)
    kind = _named(value["class"], "class", classes)
    node = object.__new__(kind)
    for field in dataclasses.fields(kind):
        if field.name in value["fields"]:
            content = decode_component(value["fields"][field.name], classes)
        else:
            content = _default(field)
        object.__setattr__(node, field.name, content)
    return node


def _default(field: dataclasses.Field[Any]) -> Any:
    """What a field holds that was added to its class after the file was written."""
    if field.default_factory is not dataclasses.MISSING:
        default = field.default_factory()
    elif field.default is not dataclasses.MISSING:
        default = field.default
    else:
        raise KeyError(field.name)
    return as_float(default) if "constraint" in field.metadata else default
