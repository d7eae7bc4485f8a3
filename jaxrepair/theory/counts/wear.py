"""Models whose past comes down to one age, which Kijima's rules move along straight lines.

As in `mean_routes.py`, plain values stay in NumPy, and only the model's own functions are compiled.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxrepair._compiling import compiled
from jaxrepair._precision import Values, is_traced, namespace
from jaxrepair.models.dynamics.ageing import Ageing
from jaxrepair.models.dynamics.interface import Covariates, Dynamics
from jaxrepair.models.dynamics.wrappers import layer
from jaxrepair.models.simulation.courses import Course
from jaxrepair.models.structure import Structure, Unknown
from jaxrepair.theory.counts.mean_routes import QUICK_TO_COMPILE

_ByCase = Float[Values, "cases ..."]
_Column = Float[Values, "cases 1"]
_ROWS_AT_ONCE, _ROW = 128, 64


class Family(Protocol):
    """A pytree that makes dynamics from a vector of parameters."""

    def dynamics(self, values: Any, /) -> Dynamics: ...


class Single(NamedTuple):
    """The family of one model, which has no parameters left."""

    model: Dynamics

    def dynamics(self, values: Any, /) -> Dynamics:
        return self.model


def has_one_age(
    structure: Structure, course: Course, labels: Sequence[str], preventive: Sequence[bool]
) -> bool:
    """Whether failures have one Kijima rule, each policy has one, and no more is remembered."""
    if not structure.is_kijima or structure.has_frailty or structure.switches:
        return False
    general = dataclasses.replace(structure, rules=structure.general_rules)
    for odds in np.diff(course.odds, axis=1, prepend=0.0):
        used = np.flatnonzero(odds > 0).tolist()
        rules: list[Any] = [general.kijima(labels[at], preventive[at]) for at in used]
        shares = {tuple(x if isinstance(x, Unknown) else float(x) for x in y or ()) for y in rules}
        if None in rules or len(shares) > 1:
            return False
    return True


class Shares(NamedTuple):
    """What an action keeps of the age left by the one before it, and of the time since."""

    older: _Column
    newest: _Column

    def after(self, age: _ByCase, elapsed: _ByCase) -> _ByCase:
        return self.older * age + self.newest * elapsed

    @property
    def is_bounded(self) -> _Column:
        """Whether ages stay above zero and grow no faster than time, as a grid needs."""
        return (self.older >= 0) & (self.older <= 1) & (self.newest >= 0)


class _Cases(NamedTuple):
    family: Family
    actions: Int[Values, " 2"]
    values: Float[Values, "cases free"]
    covariates: Covariates

    def take(self, rows: Values) -> Self:
        covariates = {name: z[rows] for name, z in self.covariates.items()}
        return self._replace(values=self.values[rows], covariates=covariates)


class Wear(NamedTuple):
    """Cases of a model for which `has_one_age` holds, each with its parameters and covariates.

    Attributes:
        pm: Of the course's last policy.
    """

    cases: _Cases
    initial_age: _Column
    repair: Shares
    pm: Shares

    @classmethod
    def of(
        cls,
        family: Family,
        values: Float[Values, "cases free"],
        course: Course,
        covariates: Covariates,
    ) -> Self:
        odds, size = course.odds[np.array([0, -1])], len(values)
        each = {name: z + np.zeros(size) for name, z in covariates.items()}
        cases = _Cases(family, namespace(odds).argmax(odds > 0, axis=1), values, each)
        if is_traced(cases):
            numbers: Values = _numbers(cases)
        else:
            blocks = [_look(cases.take(x), *_NO_QUESTION)[1] for x in _blocks(np.arange(size))]
            numbers = np.concatenate(blocks)[:size]
        age, *kept = (numbers[:, at, None] for at in range(5))
        return cls(cases, age, Shares(*kept[::2]), Shares(*kept[1::2]))

    @classmethod
    def of_one(cls, dynamics: Dynamics, course: Course, covariates: Covariates) -> Self:
        return cls.of(Single(dynamics), np.zeros((1, 0)), course, covariates)

    @property
    def size(self) -> int:
        return len(self.initial_age)

    def take(self, rows: Values) -> "Wear":
        return Wear(self.cases.take(rows), *jax.tree.map(lambda x: x[rows], self[1:]))

    def exposure(self, age: _ByCase, span: _ByCase) -> _ByCase:
        return self._ask(age, span, inverse=False)

    def wait(self, age: _ByCase, exposure: _ByCase) -> _ByCase:
        return self._ask(age, exposure, inverse=True)

    def _ask(self, age: _ByCase, amount: _ByCase, *, inverse: bool) -> _ByCase:
        xp = namespace(self, age, amount)
        age, amount = xp.broadcast_arrays(age, amount)
        if xp is jnp:
            return _ahead(self.cases, age, amount, inverse)
        width = age[0].size
        rows = -(-width // _ROW)
        # Each row of a block belongs to one case, so that one program serves every size.
        ages, amounts = (
            np.pad(x.reshape(self.size, width), ((0, 0), (0, -width % _ROW))).reshape(-1, _ROW)
            for x in (age, amount)
        )
        found = [
            _look(self.cases.take(x // rows), ages[x], amounts[x], np.bool_(inverse))[0]
            for x in _blocks(np.arange(len(ages)))
        ]
        joined = np.concatenate(found)[: len(ages)]
        return joined.reshape(self.size, -1)[:, :width].reshape(age.shape)


_NO_QUESTION = (*np.zeros((2, _ROWS_AT_ONCE, _ROW)), np.bool_(False))


def _blocks(rows: np.ndarray) -> np.ndarray:
    return np.resize(rows, (-(-rows.size // _ROWS_AT_ONCE), _ROWS_AT_ONCE))


def _ahead(cases: _Cases, age: Array, amount: Array, inverse: bool) -> Array:
    def one(values: Array, covariates: Covariates, age: Array, amount: Array) -> Array:
        dynamics = cases.family.dynamics(values)
        method = dynamics.wait if inverse else dynamics.exposure
        return method(dynamics.init()._replace(age=age), amount, covariates)

    return jax.vmap(one)(cases.values, cases.covariates, age, amount)


def _numbers(cases: _Cases) -> Float[Array, "cases 5"]:
    """The initial age, then what a repair and a PM keep of a unit of age, and of time."""

    def one(values: Array, covariates: Covariates) -> Array:
        ageing: Any = layer(cases.family.dynamics(values), Ageing)

        def kept(age: Array, action: Array) -> Array:
            state = eqx.tree_at(lambda old: old.initial_age, ageing, age).init()
            return ageing.act(state._replace(elapsed=1 - age), action, covariates).age

        shares = jax.vmap(kept)(jnp.array([1.0, 1.0, 0.0, 0.0]), jnp.tile(cases.actions, 2))
        return jnp.append(ageing.initial_age, shares)

    return jax.vmap(one)(cases.values, cases.covariates)


@compiled(cpu_options=QUICK_TO_COMPILE)
def _look(cases: _Cases, age: Values, amount: Values, inverse: Values) -> tuple[Array, Array]:
    found = jax.lax.cond(
        inverse, lambda: _ahead(cases, age, amount, True), lambda: _ahead(cases, age, amount, False)
    )
    return found, _numbers(cases)
