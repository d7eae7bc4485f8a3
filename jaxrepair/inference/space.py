"""The parameters that an inference moves: which are free, within what bounds, and where they go."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxrepair._compiling import compiled
from jaxrepair._display import counted
from jaxrepair._precision import Values, float64, namespace
from jaxrepair.inference.coordinates import Coordinates
from jaxrepair.inference.knots import lacks_knots
from jaxrepair.inference.wiring import Marker, Wiring, wire
from jaxrepair.models.dynamics.rows import Rows
from jaxrepair.models.modes.events import Route
from jaxrepair.models.modes.process import Modes, paired_parameters, routes, rows_of_mode
from jaxrepair.models.parameters import (
    Component,
    Constraint,
    Parameter,
    map_arrays,
    modules_of,
    parameters_of,
    weights_of,
)
from jaxrepair.models.penalties import penalised_parts
from jaxrepair.models.processes import Process, bind
from jaxrepair.models.structure import Structure

# A Hessian costs the square of the count in passes over the data, and past this size one pass
# for each of several hundred gradients is cheaper.
MOST_FOR_A_HESSIAN = 36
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
    def has_constant_hazard(self) -> bool:
        """Whether the baseline is level whatever the free parameters, so that age has no effect."""
        law = self.structure.power_law
        return law is not None and "shape" not in self.names and bool(law.shape == 1)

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

    def effective_parameters(self, values: np.ndarray, covariance: np.ndarray) -> float:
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
