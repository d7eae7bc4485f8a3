"""Constraints, declared once on a field, and the parameter names that follow from them."""

import copy
import dataclasses
import math
import types
import typing
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import equinox as eqx
import jax
import numpy as np

from jaxrepair._display import listing
from jaxrepair._precision import Values, is_traced, namespace
from jaxrepair.data.labels import fold
from jaxrepair.errors import ModelError

_Node = TypeVar("_Node")
_Item = TypeVar("_Item")

# The rule for corrective actions is kept under this label, which its parameters do not carry.
CORRECTIVE = "failure"


@dataclasses.dataclass(frozen=True, kw_only=True)
class Constraint:
    """The values that a parameter can take, from which fits, intervals and priors all follow.

    `Constraint()` allows any number. `positive`, `nonnegative` and `interval` make the other usual
    ones.

    Args:
        lower, upper: The range that a fit searches.
        closed: Whether a finite bound is itself a possible value.
        time_power: The power of time in the parameter's unit: 1 for a duration and -1 for a rate.
            It keeps the results from depending on the unit of the data.
        scan: Values to try in the global search, for a parameter in which the likelihood may
            have several maxima. With a `time_power` they count typical gaps. A closed interval
            is scanned over its whole range unless this says otherwise.
        extendable: Whether values above `upper` are valid too, though not searched by default.
        per_covariate: Whether this is a dict of coefficients by covariate name, whose size
            then follows from each covariate's spread.
        fitted: False for a setting that a fit leaves as it is.

    Example:
        >>> duration = jrp.Constraint.positive(time_power=1)
        >>> duration.lower, duration.upper, duration.closed
        (0.0, inf, False)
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
        """Any number above zero.

        Args:
            **options: The other arguments of `Constraint`.
        """
        return cls(lower=0.0, **options)

    @classmethod
    def nonnegative(cls, **options: Any) -> Self:
        """Zero, or any number above it.

        Args:
            **options: The other arguments of `Constraint`.
        """
        return cls(lower=0.0, closed=True, **options)

    @classmethod
    def interval(cls, lower: float = 0.0, upper: float = 1.0, **options: Any) -> Self:
        """Any number between two bounds, or on one of them.

        Args:
            lower, upper: The bounds.
            **options: The other arguments of `Constraint`.
        """
        return cls(lower=lower, upper=upper, closed=True, **options)

    def check(self, name: str, value: Values) -> None:
        """Raise `ModelError` for a value outside the constraint. A traced value is not checked.

        Args:
            name: What the message calls the parameter.
            value: A number or an array.
        """
        if is_traced(value):
            return
        upper = math.inf if self.extendable else self.upper
        inside = (self.lower < value) & (value < upper)
        on_bound = np.isfinite(value) & ((value == self.lower) | (value == upper))
        if not np.all(valid := inside | (on_bound & self.closed)):
            limits = [
                f"{words[self.closed]} {bound:g}"
                for words, bound in (
                    (("above", "at least"), self.lower),
                    (("below", "at most"), upper),
                )
                if math.isfinite(bound)
            ]
            found = f"holds {np.asarray(value)[~valid][0]}" if np.ndim(value) else f"is {value}"
            raise ModelError(f"{name} {found}, but must be {' and '.join(['finite', *limits])}.")


def parameter(
    constraint: Constraint, default: Any = dataclasses.MISSING, *, name: str | None = None
) -> Any:
    """Declare a field of your own class as a parameter, which fits then estimate.

    The field may hold a number, a dict of numbers, an array or an equinox module. A field that is
    annotated as `float`, or whose default is a number, is always one number: an array there is a
    batch of models, such as `jax.vmap` makes.

    Args:
        constraint: The values that it can take. This holds for each element of an array, and for
            each weight of a module.
        default: Its value where the constructor is given none.
        name: What results call it; by default the name of the field.

    Returns:
        A dataclass field, to assign in the body of the class.

    Example:
        >>> class FixedCredit(jrp.AgeRule):
        ...     credit: float = jrp.parameter(jrp.Constraint.positive(time_power=1), 10.0)
        ...
        ...     def age_after(self, age, gap):
        ...         return (age + gap) ** 2 / (age + gap + self.credit)
        >>> list(jrp.VirtualAge(jrp.Weibull(), FixedCredit()).params)
        ['scale', 'shape', 'credit']
    """
    # Dataclasses refuse a default that could be changed in place.
    mutable = isinstance(default, dict | list) or (eqx.is_array(default) and default.ndim > 0)
    mutable |= _is_module(default)
    defaults = {"default_factory": lambda: default} if mutable else {"default": default}
    return eqx.field(
        converter=as_float, metadata={"constraint": constraint, "name": name}, **defaults
    )


def part(label: str, default: Any = dataclasses.MISSING) -> Any:
    """Declare a field that holds another component, whose parameters carry `label`."""
    return eqx.field(default=default, metadata={"label": label})


def _is_module(value: object) -> bool:
    """Whether this is a module, or a list that holds some, such as the layers of a network."""
    if isinstance(value, list | tuple):
        return any(map(_is_module, value))
    return isinstance(value, eqx.Module)


def weights_of(module: object) -> dict[str, Values]:
    """A module's arrays of real numbers, by their paths, such as `.layers[0].bias`."""
    leaves = jax.tree.leaves_with_path(module)
    return {jax.tree_util.keystr(path): x for path, x in leaves if eqx.is_inexact_array(x)}


def as_float(value: Any) -> Any:
    """A parameter's value as it is kept: in float64, and in NumPy unless it is traced."""
    if isinstance(value, Mapping):
        return {str(key): as_float(item) for key, item in value.items()}
    if _is_module(value):
        return jax.tree.map(lambda x: as_float(x) if eqx.is_inexact_array(x) else x, value)
    if is_traced(value):
        return namespace(value).asarray(value, float)
    try:
        # NumPy scalars count as arrays, so equinox's filters differentiate them.
        return np.asarray(value, np.float64)[()]
    except (TypeError, ValueError):
        raise ModelError(
            f"A parameter must be a number, an array or an equinox module, but {value!r} is not."
        ) from None


class Parameter(NamedTuple):
    """A parameter as found in a model: `theta[CM]` has the field theta and the labels (CM,).

    Attributes:
        path: For a weight of a module, the way from the field to its array.
        shape: That of a whole array, which `numbers` takes apart; without any axes of a batch.
        position: For an element of an array, its index there.
    """

    field: str
    labels: tuple[str, ...]
    constraint: Constraint
    value: Values
    path: str = ""
    shape: tuple[int, ...] = ()
    position: tuple[int, ...] = ()

    @property
    def name(self) -> str:
        marks = ",".join([*self.labels, *map(str, self.position)])
        return f"{self.field}{self.path}[{marks}]" if marks else self.field + self.path

    @property
    def names(self) -> tuple[str, ...]:
        """Each name that covers this parameter: its module's, its array's and its own."""
        if not (self.path or self.position):
            return (self.name,)
        wholes = self._replace(path="", position=()), self._replace(position=()), self
        return tuple(dict.fromkeys(each.name for each in wholes))

    def element_names(self) -> list[str]:
        """The names of `numbers`, which are slow to make of a traced array."""
        if not self.shape:
            return [self.name]
        return [self._replace(position=at).name for at in np.ndindex(self.shape)]

    def numbers(self) -> list["Parameter"]:
        """The elements of an array; a number is its own only one."""
        if not self.shape:
            return [self]
        flat = self.value.reshape(*self.value.shape[: -len(self.shape)], math.prod(self.shape))
        values = namespace(flat).unstack(flat, axis=-1)
        return [
            self._replace(value=value, shape=(), position=position)
            for position, value in zip(np.ndindex(self.shape), values, strict=True)
        ]

    def joined(self, numbers: Sequence[Values]) -> Values:
        """The inverse of `numbers`, for new values. The axes of a batch come first."""
        if not self.shape:
            return numbers[0]
        if not numbers:
            return self.value
        xp = namespace(numbers)
        stacked = xp.stack(xp.broadcast_arrays(*numbers), axis=-1)
        return stacked.reshape(stacked.shape[:-1] + self.shape)


def _may_hold_array(owner: eqx.Module, field: dataclasses.Field[object]) -> bool:
    """False for a field that is declared as one number, where an array stands for a batch."""
    if not getattr(owner, "_splits_arrays", True) or np.isscalar(field.default):
        return False
    is_union = typing.get_origin(field.type) in (typing.Union, types.UnionType)
    return not any(
        kind in (float, int, "float", "int")
        or getattr(kind, "dim_str", None) == ""  # jaxtyping's Float[Array, ""]
        or (isinstance(kind, str) and kind.endswith(('""]', "'']")))
        for kind in (typing.get_args(field.type) if is_union else [field.type])
    )


def map_arrays(
    node: _Node, change: Callable[[Parameter], Any], labels: tuple[str, ...] = ()
) -> _Node:
    """`map_parameters`, but `change` gets each array whole, and a module array by array."""
    if isinstance(node, dict):
        return {  # type: ignore[return-value]
            key: map_arrays(node[key], change, labels if key == CORRECTIVE else (*labels, key))
            for key in sorted(node, key=lambda key: (key != CORRECTIVE, key))
        }
    if not isinstance(node, eqx.Module):
        return node
    changed = copy.copy(node)
    for field in dataclasses.fields(node):
        if field.metadata.get("static"):
            continue
        value, constraint = getattr(node, field.name), field.metadata.get("constraint")
        if constraint is None:
            own = (field.metadata["label"],) if "label" in field.metadata else ()
            value = map_arrays(value, change, labels + own)
        else:
            whole = Parameter(field.metadata["name"] or field.name, labels, constraint, value)
            if getattr(value, "shape", ()) and _may_hold_array(node, field):
                whole = whole._replace(shape=value.shape)
            value = _map_field(whole, change)
        object.__setattr__(changed, field.name, value)
    return changed


def _map_field(whole: Parameter, change: Callable[[Parameter], Any]) -> Any:
    if isinstance(whole.value, dict):
        return {
            key: _map_field(
                whole._replace(labels=(*(x for x in whole.labels if x != key), key), value=item),
                change,
            )
            for key, item in sorted(whole.value.items())
        }
    if not _is_module(whole.value):
        return change(whole)

    def on_leaf(path: jax.tree_util.KeyPath, leaf: Any) -> Any:
        if not eqx.is_inexact_array(leaf):
            return leaf
        return change(whole._replace(value=leaf, path=jax.tree_util.keystr(path), shape=leaf.shape))

    return jax.tree.map_with_path(on_leaf, whole.value)


def map_parameters(node: _Node, change: Callable[[Parameter], Any]) -> _Node:
    """A copy of `node` with each number that is a parameter replaced by `change`, unchecked."""
    return map_arrays(node, lambda whole: whole.joined([change(x) for x in whole.numbers()]))


def arrays_of(node: object) -> list[Parameter]:
    """`parameters_of`, but with each array whole."""
    found: list[Parameter] = []
    map_arrays(node, found.append)
    return found


def parameters_of(node: object) -> list[Parameter]:
    """Every parameter and setting of a component, number by number, in a fixed order."""
    found = [number for whole in arrays_of(node) for number in whole.numbers()]
    names = [fold(each.name) for each in found]
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise ModelError(f"Two parameters of the model are named {twice}. Rename one field.")
    return found


def match_names(given: Mapping[str, _Item], names: Iterable[str]) -> dict[str, _Item]:
    """`given`, with its keys spelled as in `names`. Letter case does not count."""
    spelled = {fold(name): name for name in names}
    if unknown := [name for name in given if fold(name) not in spelled]:
        raise ModelError(
            f"The model has no parameter {listing(unknown)}. It has "
            f"{listing(spelled.values(), most=20)}."
        )
    return {spelled[fold(name)]: value for name, value in given.items()}


def names_of(node: object) -> list[str]:
    """The names of the parameters' fields, and then those of their arrays and elements."""
    arrays = arrays_of(node)
    narrower = [name for each in arrays for name in (each.name, *each.element_names())]
    return list(dict.fromkeys([each.names[0] for each in arrays] + narrower))


def spread_names(given: Mapping[str, _Item], parameters: Sequence[Parameter]) -> dict[str, _Item]:
    """`given`, with what it says of a whole array or module said of each of its elements.

    The narrowest name counts. Names that cover none of the `parameters` stay as they are.
    """
    keys = {fold(name): name for name in given}
    spread, used = {}, set()
    for each in parameters:
        for key in (keys[name] for name in map(fold, each.names) if name in keys):
            spread[each.name] = given[key]
            used.add(key)
    return spread | {key: item for key, item in given.items() if key not in used}


def modules_of(node: object, path: str = "") -> Iterator[tuple[str, eqx.Module]]:
    """Each module in `node`, itself included, with its path. It stops at declared parameters."""
    if isinstance(node, dict | list | tuple):
        for key, item in node.items() if isinstance(node, dict) else enumerate(node):
            yield from modules_of(item, f"{path}[{key!r}]")
    elif isinstance(node, eqx.Module):
        yield path, node
        for field in dataclasses.fields(node):
            if "constraint" not in field.metadata:
                yield from modules_of(getattr(node, field.name), f"{path}.{field.name}")


class Component(eqx.Module):
    """A model or a part of one, with named and constrained parameters.

    A subclass may define `penalty()`: a number that fits subtract from the log-likelihood, and
    posteriors from the logarithm of the prior.
    """

    # False for what is never fitted, so that an array keeps its one name.
    _splits_arrays: ClassVar[bool] = True

    def __check_init__(self) -> None:
        for field in dataclasses.fields(self):
            if "constraint" in field.metadata:
                for value in weights_of(getattr(self, field.name)).values():
                    field.metadata["constraint"].check(field.name, value)

    @property
    def params(self) -> dict[str, Values]:
        """The values of the parameters that a fit would estimate, by name, number by number."""
        return {each.name: each.value for each in parameters_of(self) if each.constraint.fitted}

    def with_params(self, values: Mapping[str, Any]) -> Self:
        """Return a copy in which some parameters have other values. It can be traced.

        Args:
            values: The new values by name. A name may stand for one number, a whole array or a
                whole module, and the narrowest name counts.
        """
        values = match_names(values, names_of(self))

        def change(old: Parameter) -> Values:
            new = old
            for name in filter(values.__contains__, old.names):
                new = old._replace(value=_conformed(old, as_float(values[name]), name))
            if old.shape and not values.keys().isdisjoint(old.element_names()):
                numbers = [as_float(values.get(x.name, x.value)) for x in new.numbers()]
                new = old._replace(value=old.joined(numbers))
            if new is not old:
                old.constraint.check(old.name, new.value)
            return new.value

        return map_arrays(self, change)

    def __repr__(self) -> str:
        fields = ((field, getattr(self, field.name)) for field in dataclasses.fields(self))
        shown = [
            f"{field.name}={_readable(value)}"
            for field, value in fields
            if value is not None and not (isinstance(value, dict) and not value)
        ]
        return f"{type(self).__name__}({', '.join(shown)})"


def _conformed(old: Parameter, given: Any, name: str) -> Values:
    """What takes the place of `old`, out of the value that was given under one of its names."""
    if _is_module(given):
        given = weights_of(given).get(old.path)
        if given is None or given.shape != old.shape:
            raise ModelError(f"The module given for {name} is not built like the one it replaces.")
    if not old.shape:
        return given
    if np.shape(given) not in ((), old.shape):
        raise ModelError(
            f"{old.name} has the shape {old.shape}, but was given {np.shape(given)}. Give an "
            "array of that shape, or one number for all its elements."
        )
    return given + np.zeros(old.shape)


def _readable(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {_readable(item)}" for key, item in value.items()) + "}"
    if eqx.is_inexact_array(value) and value.ndim == 0 and not is_traced(value):
        return f"{float(value):.6g}"
    return repr(value)
