"""What surrounds the arrays of a compiled call, as JSON that means the same in every process.

Only the package's own classes and functions, and its dependencies', have a description. A name
says nothing of what a user's class does, so a program that holds one is never stored by name.
"""

import dataclasses
import enum
import functools
import sys
import types
from typing import Any

import jax

from jaxrepair._installation import DEPENDENCIES

Description = Any  # Whatever `json` can write.

_KNOWN_PACKAGES = ("jaxrepair", *DEPENDENCIES)
_SEQUENCES = {"tuple": tuple, "list": list}


class Slot(enum.Enum):
    """Stands where an array was taken out."""

    ARRAY = enum.auto()


class Indescribable(Exception):
    """The value holds something that another process could not recognise."""


def describe(value: object) -> Description:
    kind = type(value)
    if value is None or kind in (bool, int, float, str):
        return value
    if isinstance(value, enum.Enum):
        return ["member", _name(kind), value.name]
    if isinstance(value, tuple | list) and not getattr(value, "__dict__", None):
        items = [describe(item) for item in value]
        return [kind.__name__, items] if kind in (tuple, list) else ["record", _name(kind), items]
    if isinstance(value, dict) and kind is dict:
        return ["dict", [[describe(key), describe(item)] for key, item in value.items()]]
    if dataclasses.is_dataclass(kind):
        name, fields = _name(kind), dataclasses.fields(kind)
        return ["fields", name, {each.name: describe(getattr(value, each.name)) for each in fields}]
    if isinstance(value, jax.tree_util.PyTreeDef):
        return ["tree", describe(value.unflatten([Slot.ARRAY] * value.num_leaves))]
    if isinstance(value, functools.partial):
        return ["partial", describe((value.func, value.args, value.keywords))]
    return ["named", _name(value)]


def rebuild(description: Description) -> Any:
    """The value that `describe` was given. This imports nothing and calls no constructor."""
    match description:
        case ["tuple" | "list" as kind, items]:
            return _SEQUENCES[kind](map(rebuild, items))
        case ["dict", pairs]:
            return {rebuild(key): rebuild(item) for key, item in pairs}
        case ["member", name, member]:
            return _find(name)[member]
        case ["record", name, items]:
            return tuple.__new__(_find(name), map(rebuild, items))
        case ["fields", name, fields]:
            value = object.__new__(_find(name))
            for field, item in fields.items():
                object.__setattr__(value, field, rebuild(item))
            return value
        case ["tree", tree]:
            return jax.tree.structure(rebuild(tree))
        case [*_]:
            raise Indescribable(description)
    return description


def _name(value: object) -> str:
    if isinstance(value, types.FunctionType) and value.__closure__ is None:
        # By its code, since a decorator may have taken its name or lent it another's.
        module, path = value.__globals__.get("__name__", ""), value.__code__.co_qualname
        if module.partition(".")[0] in _KNOWN_PACKAGES and "<" not in path:
            return f"{module}:{path}:{value.__code__.co_firstlineno}"
    name = f"{getattr(value, '__module__', '')}:{getattr(value, '__qualname__', '')}"
    if _find(name) is not value:
        raise Indescribable(name)
    return name


def _find(name: str) -> Any:
    module, _, path = name.partition(":")
    if module.partition(".")[0] not in _KNOWN_PACKAGES:
        raise Indescribable(name)
    try:
        return functools.reduce(getattr, path.split("."), sys.modules[module])
    except (KeyError, AttributeError):
        raise Indescribable(name) from None
