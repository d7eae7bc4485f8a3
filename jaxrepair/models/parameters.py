"""Constraints, declared once on a field, and the parameter names that follow from them."""

import copy
import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self, TypeVar

import equinox as eqx
import jax
import numpy as np

from jaxrepair._display import listing
from jaxrepair._precision import Values, is_traced, require_x64
from jaxrepair.data.labels import fold
from jaxrepair.errors import ModelError

_Node = TypeVar("_Node")

# The rule for corrective actions is kept under this label, which its parameters do not carry.
CORRECTIVE = "failure"


@dataclasses.dataclass(frozen=True, kw_only=True)
class Constraint:
    """The values that a parameter can take, from which fits, intervals and priors all follow.

    Attributes:
        lower, upper: The range that a fit searches.
        closed: Whether a finite bound is itself a possible value.
        time_power: The power of time in the parameter's unit: 1 for a duration, -1 for a rate.
        scan: Values to try in the global search, for a parameter in which the likelihood may
            have several maxima. With a `time_power` they count typical gaps. A closed interval
            is scanned over its whole range unless this says otherwise.
        extendable: Whether values above `upper` are valid too, though not searched by default.
        per_covariate: Whether this is a dict of coefficients by covariate name, whose size
            then follows from each covariate's spread.
        fitted: False for a setting that a fit leaves as it is.
    """

    lower: float = -math.inf
    upper: float = math.inf
    closed: bool = False
    time_power: float = 0
    scan: tuple[float, ...] | None = None
    extendable: bool = False
    per_covariate: bool = False
    fitted: bool = True

    @classmethod
    def positive(cls, **options: Any) -> Self:
        return cls(lower=0.0, **options)

    @classmethod
    def nonnegative(cls, **options: Any) -> Self:
        return cls(lower=0.0, closed=True, **options)

    @classmethod
    def interval(cls, lower: float = 0.0, upper: float = 1.0, **options: Any) -> Self:
        return cls(lower=lower, upper=upper, closed=True, **options)

    def check(self, name: str, value: Values) -> None:
        """Refuse a value outside the constraint. A traced value cannot be checked."""
        if is_traced(value):
            return
        upper = math.inf if self.extendable else self.upper
        inside = (self.lower < value) & (value < upper)
        on_bound = np.isfinite(value) & ((value == self.lower) | (value == upper))
        if not np.all(inside | (on_bound & self.closed)):
            limits = [
                f"{words[self.closed]} {bound:g}"
                for words, bound in (
                    (("above", "at least"), self.lower),
                    (("below", "at most"), upper),
                )
                if math.isfinite(bound)
            ]
            raise ModelError(f"{name} is {value}, but must be {' and '.join(['finite', *limits])}.")


def parameter(
    constraint: Constraint, default: Any = dataclasses.MISSING, *, name: str | None = None
) -> Any:
    """Declare a field of a baseline or rule as a parameter: a number, or a dict of numbers.

    Its name is the field's, unless `name` gives another.
    """
    defaults = {"default_factory": dict} if default == {} else {"default": default}
    return eqx.field(
        converter=_as_float, metadata={"constraint": constraint, "name": name}, **defaults
    )


def part(label: str, default: Any = dataclasses.MISSING) -> Any:
    """Declare a field that holds another component, whose parameters carry `label`."""
    return eqx.field(default=default, metadata={"label": label})


def _as_float(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _as_float(item) for key, item in value.items()}
    if is_traced(value):
        require_x64()
        return value.astype(float)
    try:
        # NumPy scalars count as arrays, so equinox's filters differentiate them.
        return np.asarray(value, np.float64)[()]
    except (TypeError, ValueError):
        raise ModelError(f"A parameter must be a number, but {value!r} is not.") from None


class Parameter(NamedTuple):
    """A parameter as found in a model: `theta[CM]` has the field theta and the labels (CM,)."""

    field: str
    labels: tuple[str, ...]
    constraint: Constraint
    value: Values

    @property
    def name(self) -> str:
        return f"{self.field}[{','.join(self.labels)}]" if self.labels else self.field


def map_parameters(
    node: _Node, change: Callable[[Parameter], Any], labels: tuple[str, ...] = ()
) -> _Node:
    """A copy of `node` with each parameter replaced by `change(parameter)`, unchecked."""
    if isinstance(node, dict):
        return {  # type: ignore[return-value]
            key: map_parameters(node[key], change, labels if key == CORRECTIVE else (*labels, key))
            for key in sorted(node, key=lambda key: (key != CORRECTIVE, key))
        }
    if not isinstance(node, eqx.Module):
        return node
    changed = copy.copy(node)
    for field in dataclasses.fields(node):
        value, constraint = getattr(node, field.name), field.metadata.get("constraint")
        name = field.metadata.get("name") or field.name
        if constraint is None:
            if field.metadata.get("static"):
                continue
            own = (field.metadata["label"],) if "label" in field.metadata else ()
            value = map_parameters(value, change, labels + own)
        elif isinstance(value, dict):
            value = {
                key: change(
                    Parameter(name, (*(x for x in labels if x != key), key), constraint, item)
                )
                for key, item in sorted(value.items())
            }
        else:
            value = change(Parameter(name, labels, constraint, value))
        object.__setattr__(changed, field.name, value)
    return changed


def parameters_of(node: Any) -> list[Parameter]:
    """Every parameter and setting of a component, in a fixed order."""
    found: list[Parameter] = []
    map_parameters(node, found.append)
    names = [fold(each.name) for each in found]
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise ModelError(f"Two parameters of the model are named {twice}. Rename one field.")
    return found


def match_names(given: Mapping[str, Any], names: list[str]) -> dict[str, Any]:
    """`given`, with its keys spelled as in `names`. Letter case does not count."""
    spelled = {fold(name): name for name in names}
    unknown = [name for name in given if fold(name) not in spelled]
    if unknown:
        raise ModelError(
            f"The model has no parameter {listing(unknown)}. It has {listing(names, most=20)}."
        )
    return {spelled[fold(name)]: value for name, value in given.items()}


class Component(eqx.Module):
    """A model or a part of one, with named and constrained parameters."""

    def __check_init__(self) -> None:
        for field in dataclasses.fields(self):
            if "constraint" in field.metadata:
                for value in jax.tree.leaves(getattr(self, field.name)):
                    field.metadata["constraint"].check(field.name, value)

    @property
    def params(self) -> dict[str, Values]:
        """The values of the parameters that a fit would estimate, by name."""
        return {each.name: each.value for each in parameters_of(self) if each.constraint.fitted}

    def with_params(self, values: Mapping[str, Values]) -> Self:
        """A copy with the named parameters changed. Traceable."""
        values = match_names(values, [each.name for each in parameters_of(self)])

        def change(old: Parameter) -> Values:
            if old.name not in values:
                return old.value
            new = _as_float(values[old.name])
            old.constraint.check(old.name, new)
            return new

        return map_parameters(self, change)

    def __repr__(self) -> str:
        fields = ((field, getattr(self, field.name)) for field in dataclasses.fields(self))
        shown = [
            f"{field.name}={_readable(value)}"
            for field, value in fields
            if value is not None and not (isinstance(value, dict) and not value)
        ]
        return f"{type(self).__name__}({', '.join(shown)})"


def _readable(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {_readable(item)}" for key, item in value.items()) + "}"
    if eqx.is_inexact_array(value) and value.ndim == 0 and not is_traced(value):
        return f"{float(value):.6g}"
    return repr(value)
