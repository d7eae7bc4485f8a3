"""What is public: the names of the package, and the members of its classes."""

import dataclasses
import inspect
from typing import Any

import jaxrepair as jrp

# What the algorithms share of a fit or a posterior. The API page says that these are internal.
_RECORDS = {"space", "solution", "members", "drawn_from"}


def public_names() -> dict[str, Any]:
    """Every function and class, by its name after `jrp.`."""
    found = {}
    for name in jrp.__all__:
        thing = getattr(jrp, name)
        if inspect.ismodule(thing):
            found |= {f"{name}.{member}": getattr(thing, member) for member in thing.__all__}
        else:
            found[name] = thing
    return found


def members_of(kind: type) -> list[str]:
    """What a part inherits is left to its base, and for rules to both bases."""
    if issubclass(kind, Exception):
        return []
    members = {x for each in kind.__mro__ if "jaxrepair" in each.__module__ for x in vars(each)}
    if dataclasses.is_dataclass(kind):
        members |= {field.name for field in dataclasses.fields(kind)}
    for base in (jrp.Baseline, jrp.Rule, jrp.Process, jrp.policies.Policy):
        if issubclass(kind, base) and kind not in (base, jrp.AgeRule):
            members -= set(dir(base))
    return sorted(name for name in members - _RECORDS if not name.startswith("_"))


def is_constructed(kind: type) -> bool:
    """Results are made by calls, so how they are constructed is not public."""
    is_part = hasattr(kind, "with_params") and kind is not jrp.Process
    return is_part or kind in (jrp.Constraint, jrp.PowerLawPrior)


def arguments_of(call: Any) -> list[inspect.Parameter]:
    return [x for x in inspect.signature(call).parameters.values() if x.name != "self"]
