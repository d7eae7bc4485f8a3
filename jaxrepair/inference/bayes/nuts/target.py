"""The posterior density of any model, in coordinates that suit a sampler."""

import collections
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrepair._precision import Values
from jaxrepair.data.histories import Histories
from jaxrepair.inference.bayes.conjugate.exact_draws import PowerLawPrior
from jaxrepair.inference.bayes.nuts.likelihood import Likelihood, State, states_at
from jaxrepair.inference.bayes.priors import Prior
from jaxrepair.inference.coordinates import Coordinates
from jaxrepair.inference.space import Space
from jaxrepair.models.baselines.baseline import Baseline
from jaxrepair.models.dynamics.power_laws import balance, power_law_of
from jaxrepair.models.parameters import Constraint, parameters_of


class Draw(NamedTuple):
    """The free parameters, then the spreads; and each system's values of those that vary."""

    values: Float[Values, "... parameters"]
    own: Float[Values, "... systems varying"]


class Target(eqx.Module):
    """A point holds the coordinates of the free parameters, of the spreads, then of the systems.

    Attributes:
        priors, takers: Distributions, and for each the positions of the values that have it,
            unless `conjugate` holds the constants of a `PowerLawPrior`.
        known_states: The state before each gap, if no free parameter affects it.
        information: Roughly, what each system's data tell of its own coordinates.
        scales: For the baseline and the one after repairs, the position of a power law's scale.
            Its coordinate is then ln(expected failures / observed ones), which is independent of
            the others; the scale itself lies along a curved ridge with the shape and q.
        states_ignore_scale: Whether the states are sure to be the same at any scale.
    """

    likelihood: Likelihood
    coordinates: Coordinates
    priors: tuple[Any, ...]
    conjugate: Float[Values, " 5"] | None
    known_states: State | None
    information: Float[Values, "systems varying"]
    takers: tuple[tuple[int, ...], ...] = eqx.field(static=True)
    varying: tuple[int, ...] = eqx.field(static=True)
    scales: tuple[int | None, int | None] = eqx.field(static=True)
    states_ignore_scale: bool = eqx.field(static=True)

    @property
    def size(self) -> int:
        return self.coordinates.unit.size + self.information.size

    def evaluate(self, point: Float[Array, " size"]) -> tuple[Float[Array, ""], Draw]:
        """The log-density, up to a constant, and the parameters."""
        shared, free = self.coordinates.unit.size, self.coordinates.unit.size - len(self.varying)
        place, scores = point[:shared], point[shared:].reshape(self.information.shape)

        # Non-centred where a system's data say little, and nearer to centred where they say much.
        spreads = self.coordinates.values(place)[free:]
        shrinkage = jax.lax.rsqrt(1 + spreads**2 * self.information)
        log_density = jnp.sum(jnp.log(shrinkage) - (scores * shrinkage) ** 2 / 2)
        offsets = (spreads * shrinkage * scores) @ np.eye(shared)[list(self.varying)]

        def parameters(place: Array) -> Array:
            return self.coordinates.values(place + offsets if self.varying else place)[..., :free]

        # No coordinate may depend on itself, so the ages are first found at neutral scales.
        scales = [index for index in self.scales if index is not None]
        place = jnp.where(np.isin(np.arange(shared), scales), 0.0, place)
        before = self.known_states
        if before is None:
            before = self.likelihood.states(parameters(place))
        typical = self.likelihood.wiring.dynamics(self.coordinates.values(place))
        for repaired, index in enumerate(self.scales):
            if index is not None:
                rows = self.likelihood.rows
                shape, balanced = balance(typical, before, rows, after_repair=bool(repaired))
                log_scale = balanced - point[index] / shape
                place = place.at[index].set(log_scale - jnp.log(self.coordinates.unit[index]))
                log_density -= jnp.log(shape)
        if scales and not self.states_ignore_scale:
            before = self.likelihood.states(parameters(place))

        values, own = self.coordinates.values(place), parameters(place)
        log_density += jnp.sum(self.likelihood.terms(own, before))
        log_density += jnp.sum(self.coordinates.log_slope(place)) + self._log_prior(values, point)
        log_density -= self.likelihood.wiring.penalty(values)
        return log_density, Draw(values, own[:, list(self.varying)] if self.varying else scores)

    def _log_prior(self, values: Array, point: Array) -> Values:
        if self.conjugate is None:
            return sum(
                jnp.sum(prior.log_prob(values[np.array(places) if places[1:] else places[0]]))
                for prior, places in zip(self.priors, self.takers, strict=True)
            )
        a, b, count_a, count_b, shift = self.conjugate
        law = power_law_of(self.likelihood.wiring.dynamics(values))
        count = jnp.sum(self.likelihood.rows.failures) * jnp.exp(point[self.scales[0]])
        of_count = count_a * jnp.log(count) - count_b * count + jnp.log(law.shape / law.scale)
        return of_count + (a - 1) * jnp.log(law.shape - shift) - b * law.shape


def make_target(
    space: Space,
    data: Histories,
    priors: Mapping[str, Prior],
    varying: Sequence[str] = (),
    conjugate: PowerLawPrior | None = None,
) -> Target:
    structure, likelihood = space.model.structure(space.names), Likelihood.of(space, data)
    spreads = [prior.bounds for prior in priors.values()][len(space.free) :]
    of_spreads = Coordinates.of(
        [Constraint.positive()] * len(spreads), spreads, [-1] * len(spreads)
    )
    both = zip(space.coordinates().scaled_to(likelihood.rows), of_spreads, strict=True)

    positions = tuple(space.names.index(name) for name in varying)
    failures = np.bincount(data.system, data.failures, data.num_systems)
    # A failure tells about one unit of a logarithm, and far less of a share such as q.
    per_failure = [float(math.isinf(np.ptp(space.bounds[index]))) for index in positions]

    plain_ages = structure.is_kijima and not structure.has_frailty
    known_states = None
    if plain_ages and not {each.name for each in parameters_of(structure.rules)} & set(space.names):
        known_states = states_at(likelihood, np.array([each.value for each in space.free]))
    laws, takers = [prior.distribution for prior in priors.values()], collections.defaultdict(list)
    for place, law in enumerate([] if conjugate else laws):
        takers[id(law)].append(place)
    constants = conjugate and np.array([*conjugate.shape, *conjugate.count, conjugate.shifted])
    return Target(
        likelihood,
        Coordinates(*map(np.concatenate, both)),
        tuple(laws[places[0]] for places in takers.values()),
        constants,
        known_states,
        np.outer(failures, per_failure) if varying else np.zeros((0, 0)),
        takers=tuple(map(tuple, takers.values())),
        varying=positions,
        scales=(
            _scale_position(space, structure.baselines.get(""), "scale")
            if data.num_failures
            else None,
            _scale_position(space, structure.baselines.get("[cm]"), "scale[cm]"),
        ),
        states_ignore_scale=plain_ages,
    )


def _scale_position(space: Space, baseline: Baseline | None, name: str) -> int | None:
    if baseline is None or baseline.power_law() is None or name not in space.names:
        return None
    position = space.names.index(name)
    return position if space.bounds[position] == (0, math.inf) else None
