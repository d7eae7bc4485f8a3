"""The parameters that an inference moves: which are free, within what bounds, and where they go."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxrepair._compiling import compiled
from jaxrepair._display import counted, listing
from jaxrepair._precision import Values, float64, is_traced, namespace
from jaxrepair.data.histories import Histories
from jaxrepair.data.labels import FAILURE_WORDS, PM_WORDS, fold
from jaxrepair.errors import ModelError
from jaxrepair.inference.coordinates import Coordinates
from jaxrepair.inference.knots import lacks_knots, with_knots
from jaxrepair.inference.wiring import Marker, Wiring, wire
from jaxrepair.models.catalogue import build_model
from jaxrepair.models.dynamics.rows import Rows
from jaxrepair.models.modes.events import Route
from jaxrepair.models.modes.naming import FEWEST_FAILURES, modes_in
from jaxrepair.models.modes.process import Modes, paired_parameters, routes, rows_of_mode
from jaxrepair.models.one_model import warn_caller
from jaxrepair.models.parameters import (
    Component,
    Constraint,
    Parameter,
    arrays_of,
    map_arrays,
    match_names,
    modules_of,
    names_of,
    parameters_of,
    spread_names,
    weights_of,
)
from jaxrepair.models.penalties import penalised_parts
from jaxrepair.models.process_kinds import CustomProcess
from jaxrepair.models.processes import Process, bind
from jaxrepair.models.structure import Structure

Bounds = Mapping[str, tuple[float | None, float | None]]

# A Hessian costs the square of the count in passes over the data, and past this size one pass
# for each of several hundred gradients is cheaper.
MOST_FOR_A_HESSIAN = 36
# A result holds a square matrix of this side, which takes 200 MB.
_MOST_NUMBERS = 5000
NO_CURVATURE = (
    f"A network, or a model of more than {MOST_FOR_A_HESSIAN} numbers, is fitted without a "
    "Hessian, so it has no standard errors and no Wald, profile or delta intervals. For its "
    "uncertainty use bootstrap or sample_posterior."
)


@dataclasses.dataclass(frozen=True, eq=False)
class Space:
    """A model with its free parameters, for data with certain actions. `make_space` builds one.

    Attributes:
        model: The model, holding the fixed values.
        free: The free parameters, in order. Vectors of values follow it.
        bounds: The range of each free parameter.
        name, model_name: The model's name, with its options and without.
        has_start: Whether the model's own values were given by the caller, as one more start.
    """

    model: Process
    free: tuple[Parameter, ...]
    bounds: tuple[tuple[float, float], ...]
    actions: tuple[str, ...]
    preventive: tuple[bool, ...]
    name: str
    has_start: bool
    model_name: str = ""

    @functools.cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(each.name for each in self.free)

    @property
    def fixed(self) -> dict[str, Values]:
        return {name: x for name, x in self.model.params.items() if name not in self._positions}

    @functools.cached_property
    def structure(self) -> Structure:
        return self.model.structure()

    @functools.cached_property
    def general(self) -> Structure:
        """The structure that holds whatever the values of the free parameters."""
        return self.model.structure(varying=self.names)

    @functools.cached_property
    def undeclared_weights(self) -> list[str]:
        return _undeclared_weights(self.model)

    @functools.cached_property
    def is_penalised(self) -> bool:
        return bool(penalised_parts(self.model))

    @functools.cached_property
    def lacks_knots(self) -> bool:
        return lacks_knots(self.model)

    @functools.cached_property
    def has_network(self) -> bool:
        """Whether a free module has a hidden layer, whose weights no data can determine."""
        matrices = {each.names[:2] for each in self.free if each.path and len(each.position) > 1}
        return len(matrices) > len({module for module, _ in matrices})

    @property
    def is_large(self) -> bool:
        """Whether a fit does without the grid and the Hessian."""
        if self.parts:
            return any(each.space.is_large for each in self.parts.values())
        return len(self.free) > MOST_FOR_A_HESSIAN or self.has_network

    @functools.cached_property
    def parts(self) -> dict[str, "Part"]:
        """By mode. No parameter is shared, so the likelihood is a product of the modes' own."""
        model = self.model
        if not isinstance(model, Modes):
            return {}
        paired, found = paired_parameters(model), {}
        for mode, way in zip(
            model.modes, routes(model, self.actions, self.preventive), strict=True
        ):
            free = {
                self._positions[x.name]: y for x, y in paired[mode] if x.name in self._positions
            }
            own = dataclasses.replace(
                self,
                model=model.parts[mode],
                free=tuple(free.values()),
                bounds=tuple(self.bounds[at] for at in free),
                actions=way.actions,
                preventive=way.preventive,
                name=f"{self.model_name} for {mode}" if self.model_name else mode,
            )
            found[mode] = Part(mode, own, np.array(list(free), int), way)
        return found

    def degrees_of_freedom(self, values: np.ndarray, covariance: np.ndarray) -> float:
        """The count of parameters for AIC, less what a penalty takes; NaN if it is unknown."""
        if self.has_network or (self.is_large and self.is_penalised):
            return math.nan
        if not (self.is_penalised and self.free):
            return len(self.free)
        # In each direction the penalty has a share of the information, and the data the rest.
        # Noise can put a share outside (0, 1), where the likelihood alone is not concave.
        curvature = np.asarray(_penalty_curvature(self.wiring(), values))
        shares = np.linalg.eigvals(np.nan_to_num(covariance) @ np.nan_to_num(curvature)).real
        return len(self.free) - float(shares.clip(0, 1).sum())

    @functools.cached_property
    def _positions(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.names)}

    def _source(self, whole: Parameter) -> np.ndarray:
        """For each element of an array, its position among the free parameters, or -1."""
        source = [self._positions.get(name, -1) for name in whole.element_names()]
        return np.array(source, np.int32).reshape(whole.shape)

    def model_at(self, values: Float[Values, " parameters"]) -> Process:
        """The model with these free parameters, unchecked. Traceable."""

        def change(whole: Parameter) -> Values:
            if not whole.shape:
                index = self._positions.get(whole.name)
                return whole.value if index is None else values[index]
            source, xp = self._source(whole), namespace(values, whole.value)
            if np.all(source < 0):
                return whole.value
            taken = xp.moveaxis(xp.asarray(values), 0, -1)[..., source]
            return xp.where(source < 0, whole.value, taken)

        return map_arrays(self.model, change)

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

        def mark(whole: Parameter) -> Values:
            is_marked = whole.shape or whole.name in self._positions
            return Marker(self._source(whole), whole.value) if is_marked else whole.value

        marked = map_arrays(self.model, mark)
        dynamics = bind(
            marked,
            self.actions + self.actions[-1:] * extra,
            self.preventive + self.preventive[-1:] * extra,
        )
        return wire(dynamics, penalised_parts(marked))


class Part(NamedTuple):
    """One mode of a space, with the positions of its free parameters in the whole."""

    mode: str
    space: Space
    places: Int[np.ndarray, " free"]
    route: Route

    def rows(self, whole: Rows) -> Rows:
        return rows_of_mode(whole, self.mode, self.space.model, self.route)


@float64
@compiled
def _penalty_curvature(wiring: Wiring, values: ArrayLike) -> Array:
    return jax.hessian(wiring.penalty)(values)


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
        space = _make_space(model, data, fixed or {}, bounds or {}, q_max, options)
    else:
        space = _named_space(model, data, q_max, options)
    if space.lacks_knots:
        return dataclasses.replace(space, model=with_knots(space.model, space.free, data))
    return space


def _named_space(
    model: str | Process, data: Histories, q_max: float | None, options: dict[str, Any]
) -> Space:
    # Building the same named model again would take longer than fitting it.
    key = (model, data.actions, data.preventive, tuple(data.covariates), q_max, *options.items())
    if options.get("modes") or options.get("stops"):
        counts = modes_in(data, options.get("stops"), by_part=options.get("modes") is not None)
        key += tuple((mode, count < FEWEST_FAILURES) for mode, count in counts.items())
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
    names = names_of(built)
    fixed, bounds = match_names(fixed, names), match_names(bounds, names)
    built = built.with_params(fixed) if fixed else built
    every = parameters_of(built)
    if wide := [each.name for each in every if np.ndim(each.value)]:
        raise ModelError(
            f"{wide[0]} holds an array. Give one number, or map with jax.vmap. To fit an array, "
            "annotate its field as jax.Array, with no default or with an array."
        )
    if is_traced(q_max, bounds):
        raise ModelError("Bounds cannot be traced. Give them as plain numbers.")
    if q_max is not None and not 0 < q_max < math.inf:
        raise ModelError(f"q_max is {q_max}, but must be a finite number above zero.")
    free = tuple(x for x in every if x.constraint.fitted and fixed.keys().isdisjoint(x.names))
    if len(free) > _MOST_NUMBERS:
        raise ModelError(
            f"The model has {len(free):,} free numbers, and at most {_MOST_NUMBERS:,} can be "
            "estimated. Use a smaller one, or train it yourself on the gradient of log_prob."
        )
    bounds = spread_names(bounds, free)
    if unused := sorted(bounds.keys() - {each.name for each in free}):
        raise ModelError(
            f"{unused[0]} is not estimated, so it takes no bounds. Drop one or the other."
        )
    ranges = tuple(_range(each, bounds.get(each.name, (None, None)), q_max) for each in free)
    name = model.strip() if isinstance(model, str) else _describe(built)
    shown = [
        f"{key}={_brief(x)}" for key, x in options.items() if x is not None and key != "covariates"
    ]
    shown += [f"{key}={x:g}" for key, x in fixed.items() if isinstance(x, int | float)]
    space = Space(
        built,
        free,
        ranges,
        data.actions,
        data.preventive,
        name=f"{name} ({', '.join(shown)})" if shown else name,
        has_start=not isinstance(model, str),
        model_name=name,
    )
    _warn_of_what_is_unused(space, q_max)
    return space


def _warn_of_what_is_unused(space: Space, q_max: float | None) -> None:
    for warning in space.undeclared_weights:
        warn_caller(warning)
    known = {*map(fold, space.actions), *FAILURE_WORDS, *PM_WORDS}
    known |= {*map(fold, space.model.modes)}
    structures = (space.structure, *space.structure.parts.values())
    if stray := [label for x in structures for label in x.rules if fold(label) not in known]:
        warn_caller(
            f"The model has a rule for {listing(stray)}, but the data's actions are "
            f"{listing(space.actions)}, so it is never used. Check the label's spelling."
        )
    if q_max not in (None, 1) and any(each.field == "rho" for each in space.free):
        warn_caller(
            "q_max (--q-max) does not widen rho, which stays from 0 to 1. For repairs that do "
            "harm, use kijima1 or kijima2."
        )


def _undeclared_weights(model: Process) -> list[str]:
    """A warning for each module whose weights a fit would leave as they are, perhaps unnoticed."""
    found: dict[str, str] = {}
    for path, module in modules_of(model):
        is_own = isinstance(module, Component) or parameters_of(module)
        if is_own or any(path.startswith(f"{outer}.") for outer in found):
            continue
        if count := sum(each.size for each in weights_of(module).values()):
            found[path] = (
                f"model{path} ({type(module).__name__}) holds {counted(count, 'weight')}, which "
                "stay as they are, since that field is not declared as a parameter. To fit them, "
                "declare it with jaxrepair.parameter(jaxrepair.Constraint()); to keep them without "
                "this warning, with Constraint(fitted=False)."
            )
    return list(found.values())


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


def _brief(option: object) -> str:
    """An option as a model's name shows it, which has no room for arrays or modules."""
    is_bulky = any(each.shape for each in arrays_of(option))
    return type(option).__name__ if is_bulky else str(option)


def _describe(model: Process) -> str:
    structure = model.structure()
    if model.modes:
        return f"Modes({', '.join(model.modes)})"
    if isinstance(model, CustomProcess):
        parts: list[object] = [model.dynamics]
    else:
        parts = [structure.baselines[""], *structure.rules.values()]
    return f"{type(model).__name__}({', '.join(type(each).__name__ for each in parts)})"
