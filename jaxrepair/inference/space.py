"""The parameters that an inference moves: which are free, within what bounds, and where they go."""

import dataclasses
import functools
import math
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrepair._display import listing
from jaxrepair._precision import Values, is_traced, namespace
from jaxrepair.data.histories import Histories
from jaxrepair.data.labels import FAILURE_WORDS, PM_WORDS, fold
from jaxrepair.errors import JaxrepairWarning, ModelError
from jaxrepair.inference.coordinates import Coordinates
from jaxrepair.models.catalogue import build_model
from jaxrepair.models.dynamics.interface import Dynamics
from jaxrepair.models.parameters import (
    Constraint,
    Parameter,
    map_parameters,
    match_names,
    parameters_of,
)
from jaxrepair.models.processes import Process

Bounds = Mapping[str, tuple[float | None, float | None]]


@dataclasses.dataclass(frozen=True)
class _Marker:
    """Stands in for a free parameter while a model is bound, to show where it ends up."""

    position: int


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class _Skeleton:
    """The structure of some dynamics: all of it that is not a number or an array."""

    structure: Any
    roles: tuple[str, ...]
    settings: tuple[Any, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        # Equinox's tree structures hold a sentinel that would lose its identity on the way to
        # another process, whereas a tree itself travels well.
        tree = jax.tree.unflatten(self.structure, range(len(self.roles)))
        return _skeleton_of, (tree, self.roles, self.settings)


def _skeleton_of(tree: Any, roles: tuple[str, ...], settings: tuple[Any, ...]) -> _Skeleton:
    return _Skeleton(jax.tree.structure(tree), roles, settings)


class Wiring(NamedTuple):
    """Builds dynamics from a vector of parameters.

    Which number is which parameter, and which is a constant, is data. So models of one
    structure, such as the whole Kijima family with anything fixed, share compiled programs.
    """

    skeleton: _Skeleton
    constants: Float[Values, " numbers"]
    source: Values  # For each number, the parameter that it is; -1 for a constant.
    tables: tuple[Values, ...]

    def dynamics(self, values: Float[Array, " parameters"]) -> Dynamics:
        numbers = jnp.where(self.source >= 0, jnp.asarray(values)[self.source], self.constants)
        by_role = {
            "number": iter(numbers),
            "table": iter(self.tables),
            "setting": iter(self.skeleton.settings),
        }
        leaves = [next(by_role[role]) for role in self.skeleton.roles]
        return jax.tree.unflatten(self.skeleton.structure, leaves)

    def read(self, dynamics: Dynamics, otherwise: Float[Array, " parameters"]) -> Array:
        """The parameters that some dynamics of this structure hold."""
        pairs = zip(jax.tree.leaves(dynamics), self.skeleton.roles, strict=True)
        numbers = jnp.stack([leaf for leaf, role in pairs if role == "number"])
        holds = self.source == jnp.arange(otherwise.size)[:, None]
        return jnp.where(holds.any(axis=1), numbers[jnp.argmax(holds, axis=1)], otherwise)


@dataclasses.dataclass(frozen=True, eq=False)
class Space:
    """A model with its free parameters, for data with certain actions. `make_space` builds one.

    Attributes:
        model: The model, holding the fixed values.
        free: The free parameters, in order. Vectors of values follow it.
        bounds: The range of each free parameter.
        name: The model's name, with its options.
        has_start: Whether the model's own values were given by the caller, as one more start.
    """

    model: Process
    free: tuple[Parameter, ...]
    bounds: tuple[tuple[float, float], ...]
    actions: tuple[str, ...]
    preventive: tuple[bool, ...]
    name: str
    has_start: bool

    @functools.cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(each.name for each in self.free)

    @property
    def fixed(self) -> dict[str, Values]:
        return {name: x for name, x in self.model.params.items() if name not in self.names}

    def model_at(self, values: Float[Values, " parameters"]) -> Process:
        """The model with these free parameters, unchecked. Traceable."""
        by_name = dict(zip(self.names, values, strict=False))
        return map_parameters(self.model, lambda each: by_name.get(each.name, each.value))

    def holding(self, values: Mapping[str, Values]) -> "Space":
        """This space with more parameters fixed."""
        kept = [index for index, name in enumerate(self.names) if name not in values]
        return dataclasses.replace(
            self,
            model=self.model.with_params(values),
            free=tuple(self.free[index] for index in kept),
            bounds=tuple(self.bounds[index] for index in kept),
        )

    def coordinates(self, width: int = 0) -> Coordinates:
        """Unscaled coordinates, with unused ones added to make at least `width`."""
        extra, covariates = max(width - len(self.free), 0), self.model.covariate_names
        return Coordinates.of(
            [each.constraint for each in self.free] + [Constraint()] * extra,
            self.bounds + ((-math.inf, math.inf),) * extra,
            [
                covariates.index(each.labels[-1]) if each.constraint.per_covariate else -1
                for each in self.free
            ]
            + [-1] * extra,
        )

    def wiring(self, rules: int = 0) -> Wiring:
        """How the free parameters make dynamics, with the last rule repeated up to `rules`."""
        extra = max(rules - len(self.actions), 0) if self.actions else 0
        marked = self.model_at([_Marker(index) for index in range(len(self.free))])
        leaves, structure = jax.tree.flatten(
            marked._bind(
                self.actions + self.actions[-1:] * extra,
                self.preventive + self.preventive[-1:] * extra,
            )
        )
        roles = tuple(map(_role, leaves))
        numbers, tables, settings = (
            tuple(leaf for leaf, role in zip(leaves, roles, strict=True) if role == wanted)
            for wanted in ("number", "table", "setting")
        )
        constants = [0.0 if isinstance(leaf, _Marker) else leaf for leaf in numbers]
        source = [leaf.position if isinstance(leaf, _Marker) else -1 for leaf in numbers]
        return Wiring(
            _Skeleton(structure, roles, settings),
            namespace(constants).asarray(constants, float),
            np.array(source, np.int32),
            tables,
        )


def _role(leaf: Any) -> str:
    if isinstance(leaf, _Marker) or (eqx.is_inexact_array(leaf) and leaf.ndim == 0):
        return "number"
    return "table" if eqx.is_array(leaf) else "setting"


_NAMED_SPACES: dict[Any, Space] = {}


def make_space(
    model: str | Process,
    data: Histories,
    *,
    fixed: Mapping[str, Values] | None = None,
    bounds: Bounds | None = None,
    q_max: float | None = None,
    **options: Any,
) -> Space:
    """The space that `fit` searches, from the same arguments."""
    plain = all(isinstance(x, str | float | int | None) for x in (model, q_max, *options.values()))
    if not plain or fixed or bounds or not isinstance(data, Histories):
        return _make_space(model, data, fixed or {}, bounds or {}, q_max, options)
    # Building the same named model again would take longer than fitting it.
    key = (model, data.actions, data.preventive, tuple(data.covariates), q_max, *options.items())
    if key not in _NAMED_SPACES:
        if len(_NAMED_SPACES) > 256:
            _NAMED_SPACES.clear()
        _NAMED_SPACES[key] = _make_space(model, data, {}, {}, q_max, options)
    return _NAMED_SPACES[key]


def _make_space(
    model: str | Process,
    data: Histories,
    fixed: Mapping[str, Values],
    bounds: Bounds,
    q_max: float | None,
    options: dict[str, Any],
) -> Space:
    built = build_model(model, data, **options)
    names = [each.name for each in parameters_of(built)]
    fixed, bounds = match_names(fixed, names), match_names(bounds, names)
    built = built.with_params(fixed) if fixed else built
    every = parameters_of(built)
    if wide := [each.name for each in every if np.ndim(each.value)]:
        raise ModelError(f"{wide[0]} holds an array. Give one number, or map with jax.vmap.")
    if is_traced(q_max, bounds):
        raise ModelError("Bounds cannot be traced. Give them as plain numbers.")
    if q_max is not None and not 0 < q_max < math.inf:
        raise ModelError(f"q_max is {q_max}, but must be a finite number above zero.")
    free = tuple(each for each in every if each.constraint.fitted and each.name not in fixed)
    if unused := [name for name in bounds if name not in [each.name for each in free]]:
        raise ModelError(
            f"{unused[0]} is not estimated, so it takes no bounds. Drop one or the other."
        )
    ranges = tuple(_range(each, bounds.get(each.name, (None, None)), q_max) for each in free)
    _warn_of_what_is_unused(built, data, free, q_max)
    name = model.strip() if isinstance(model, str) else _describe(built)
    shown = [f"{key}={x}" for key, x in options.items() if x is not None and key != "covariates"]
    shown += [f"{key}={x:g}" for key, x in fixed.items() if isinstance(x, int | float)]
    return Space(
        built,
        free,
        ranges,
        data.actions,
        data.preventive,
        name=f"{name} ({', '.join(shown)})" if shown else name,
        has_start=not isinstance(model, str),
    )


def _warn_of_what_is_unused(
    model: Process, data: Histories, free: tuple[Parameter, ...], q_max: float | None
) -> None:
    known = {*map(fold, data.actions), *FAILURE_WORDS, *PM_WORDS}
    if stray := [label for label in model.rules if fold(label) not in known]:
        warnings.warn(
            f"The model has a rule for {listing(stray)}, but the data's actions are "
            f"{listing(data.actions)}, so it is never used. Check the label's spelling.",
            JaxrepairWarning,
            stacklevel=5,
        )
    if q_max not in (None, 1) and any(each.field == "rho" for each in free):
        warnings.warn(
            "q_max (--q-max) does not widen rho, which stays from 0 to 1. For repairs that do "
            "harm, use kijima1 or kijima2.",
            JaxrepairWarning,
            stacklevel=5,
        )


def _range(
    parameter: Parameter, given: tuple[float | None, float | None], q_max: float | None
) -> tuple[float, float]:
    constraint = parameter.constraint
    usual = (
        q_max if q_max and constraint.extendable and parameter.field == "q" else constraint.upper
    )
    if not isinstance(given, tuple | list | np.ndarray) or len(given) != 2:
        raise ModelError(f"The bounds of {parameter.name} are {given!r}. Give (lower, upper).")
    lower = constraint.lower if given[0] is None else float(given[0])
    upper = usual if given[1] is None else float(given[1])
    highest = math.inf if constraint.extendable else constraint.upper
    if not constraint.lower <= lower < upper <= highest:
        raise ModelError(
            f"The bounds of {parameter.name} are ({lower:g}, {upper:g}), but must rise and lie "
            f"within ({constraint.lower:g}, {highest:g}). To hold it at one value, use fixed=."
        )
    return lower, upper


def _describe(model: Process) -> str:
    rules = [type(rule).__name__ for rule in model.rules.values()]
    return f"{type(model).__name__}({', '.join([type(model.baseline).__name__, *rules])})"
