"""How compiled code turns a vector of free parameters into dynamics."""

import dataclasses
import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrepair._precision import Values, namespace
from jaxrepair.errors import ModelError
from jaxrepair.models.dynamics.interface import Dynamics
from jaxrepair.models.penalties import Penalised


@dataclasses.dataclass(frozen=True, eq=False)
class Marker:
    """Stands in for a number or an array while a model is bound, to show where it ends up.

    Attributes:
        source: For each element, the free parameter that it is; -1 if it keeps its `value`.
    """

    source: np.ndarray
    value: Values

    @property
    def ndim(self) -> int:
        return self.source.ndim


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class _Skeleton:
    """The structure of some dynamics and of their penalised parts: all that is not an array.

    Attributes:
        shapes: Those of the leaves whose role is "array", which the vector of numbers ends with.
    """

    structure: Any
    roles: tuple[str, ...]
    shapes: tuple[tuple[int, ...], ...]
    settings: tuple[Any, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        # Equinox's tree structures hold a sentinel that would lose its identity on the way to
        # another process, whereas a tree itself travels well.
        tree = jax.tree.unflatten(self.structure, range(len(self.roles)))
        return _skeleton_of, (tree, self.roles, self.shapes, self.settings)


def _skeleton_of(tree: Any, *others: Any) -> _Skeleton:
    return _Skeleton(jax.tree.structure(tree), *others)


class Wiring(NamedTuple):
    """Builds dynamics from a vector of parameters.

    Which number is which parameter, and which is a constant, is data. So models of one
    structure, such as the whole Kijima family with anything fixed, share compiled programs.
    """

    skeleton: _Skeleton
    constants: Float[Values, " numbers"]
    source: Values  # For each number, the parameter that it is; -1 for a constant.
    tables: tuple[Values, ...]

    @property
    def is_penalised(self) -> bool:
        return self.skeleton.structure.children()[1].num_leaves > 0

    def dynamics(self, values: Float[Array, " parameters"]) -> Dynamics:
        return self._built(values)[0]

    def numbers(
        self, values: Float[np.ndarray, "draws free"]
    ) -> Float[np.ndarray, "draws numbers"]:
        """Every number of the dynamics, for each draw. They are the parameters of `opened`."""
        spare = np.zeros((len(values), 1))
        return np.where(
            self.source >= 0, np.hstack([values, spare])[:, self.source], self.constants
        )

    def opened(self) -> "Wiring":
        """With every number a parameter, so that draws of different models can run side by side."""
        size = self.source.size
        return self._replace(constants=np.zeros(size), source=np.arange(size, dtype=np.int32))

    def runs_with(self, other: "Wiring") -> bool:
        """Whether the two are the same once opened."""
        return self.skeleton == other.skeleton and all(
            map(np.array_equal, self.tables, other.tables)
        )

    def penalty(self, values: Float[Array, " parameters"]) -> Float[Array, ""] | float:
        """What a search subtracts from the log-likelihood, and a sampler from the log-prior."""
        if not self.is_penalised:
            return 0.0
        penalties = [(each, each.penalty()) for each in self._built(values)[1]]
        for each, penalty in penalties:
            if penalty is None or jnp.ndim(penalty):
                raise ModelError(f"{type(each).__name__}.penalty() must give one number. Sum it.")
        return sum((jnp.asarray(penalty) for _, penalty in penalties), jnp.zeros(()))

    def _built(self, values: Float[Array, " parameters"]) -> tuple[Dynamics, tuple[Penalised, ...]]:
        arrays, shapes = [], self.skeleton.shapes
        # A user's code may index an array with a traced number, which NumPy's would refuse.
        xp = jnp if shapes else namespace(values, self)
        numbers = xp.where(self.source >= 0, xp.asarray(values)[self.source], self.constants)
        if shapes:
            edges = np.cumsum([self.skeleton.roles.count("number"), *map(math.prod, shapes)])
            numbers, *arrays = jnp.split(numbers, edges[:-1])
        by_role = {
            "number": iter(numbers),
            "array": map(jnp.reshape, arrays, shapes),
            "table": iter(self.tables),
            "setting": iter(self.skeleton.settings),
        }
        leaves = [next(by_role[role]) for role in self.skeleton.roles]
        return jax.tree.unflatten(self.skeleton.structure, leaves)

    def read(self, dynamics: Dynamics, otherwise: Float[Array, " parameters"]) -> Array:
        """The parameters that some dynamics of this structure hold."""
        parts = self._built(otherwise)[1] if self.is_penalised else ()
        by_role = _by_role(jax.tree.leaves((dynamics, parts)), self.skeleton.roles)
        numbers = jnp.concatenate([jnp.ravel(x) for x in by_role["number"] + by_role["array"]])
        holds = self.source == jnp.arange(otherwise.size)[:, None]
        return jnp.where(holds.any(axis=1), numbers[jnp.argmax(holds, axis=1)], otherwise)


def wire(dynamics: Dynamics, penalised: tuple[Penalised, ...]) -> Wiring:
    """The wiring of dynamics, and of their model's penalised parts, that hold markers."""
    leaves, structure = jax.tree.flatten((dynamics, penalised))
    roles = tuple(map(_role, leaves))
    by_role = _by_role(leaves, roles)
    markers = [
        leaf if isinstance(leaf, Marker) else Marker(np.array(-1), leaf)
        for leaf in by_role["number"] + by_role["array"]
    ]
    source = np.concatenate([np.zeros(0, int), *(x.source.ravel() for x in markers)])
    constants = [x.value if np.any(x.source < 0) else 0.0 * x.source for x in markers]
    xp, shapes = namespace(constants), tuple(x.source.shape for x in by_role["array"])
    return Wiring(
        _Skeleton(structure, roles, shapes, tuple(by_role["setting"])),
        xp.concatenate([np.zeros(0), *map(xp.ravel, constants)]),
        source.astype(np.int32),
        tuple(by_role["table"]),
    )


def _role(leaf: object) -> str:
    if isinstance(leaf, Marker):
        return "array" if leaf.ndim else "number"
    if eqx.is_inexact_array(leaf) and np.ndim(leaf) == 0:  # type: ignore[arg-type]
        return "number"
    return "table" if eqx.is_array(leaf) else "setting"


def _by_role(leaves: list[Any], roles: tuple[str, ...]) -> dict[str, list[Any]]:
    found: dict[str, list[Any]] = {"number": [], "array": [], "table": [], "setting": []}
    for leaf, role in zip(leaves, roles, strict=True):
        found[role].append(leaf)
    return found
