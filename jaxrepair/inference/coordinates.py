"""Unconstrained, unit-free coordinates for the parameters, derived from their constraints."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxrepair._precision import Values, namespace
from jaxrepair.models.dynamics.rows import Rows
from jaxrepair.models.parameters import Constraint

_Vector = Float[Values, "... parameters"]


class Coordinates(NamedTuple):
    """A logit between two bounds, a logarithm beside one, and plain scaling with none.

    The kind of each coordinate is data, so one compiled program serves any constraints. The
    methods take NumPy or traced arrays.

    Attributes:
        closed_below, closed_above: Whether the bound is itself a possible value.
        covariate: For a covariate's coefficient, its position among the sorted names; else -1.
        unit: A typical size of the parameter, which `scaled_to` takes from the data.
    """

    lower: _Vector
    upper: _Vector
    closed_below: Values
    closed_above: Values
    time_power: _Vector
    covariate: Values
    unit: _Vector

    @classmethod
    def of(
        cls,
        constraints: Sequence[Constraint],
        bounds: Sequence[tuple[float, float]],
        covariate: Sequence[int],
    ) -> "Coordinates":
        def closed(side: int) -> np.ndarray:
            return np.array(
                [
                    math.isfinite(bound[side])
                    and (each.closed or bound[side] != (each.lower, each.upper)[side])
                    for each, bound in zip(constraints, bounds, strict=True)
                ],
                bool,
            )

        lower, upper = np.array(bounds, float).reshape(-1, 2).T
        powers = np.array([each.time_power for each in constraints], float)
        indices = np.array(covariate, np.int32)
        return cls(lower, upper, closed(0), closed(1), powers, indices, np.ones(len(bounds)))

    def scaled_to(self, rows: Rows) -> "Coordinates":
        """Measure times in typical gaps, and coefficients by their covariate's spread."""
        xp = namespace(self, rows)
        seen = rows.observed
        gap = xp.sum(rows.gap * seen) / xp.maximum(xp.sum(rows.failures), 1.0)
        unit = xp.where(gap > 0, gap, 1.0) ** self.time_power
        for index, name in enumerate(sorted(rows.covariates)):
            values, count = rows.covariates[name], xp.maximum(xp.sum(seen), 1)
            deviations = (values - xp.sum(values * seen) / count) * seen
            spread, size = xp.sqrt(xp.sum(deviations**2) / count), xp.max(xp.abs(values))
            spread = xp.where(spread > 1e-12 * size, spread, xp.where(size > 0, size, 1.0))
            unit = xp.where(self.covariate == index, unit / spread, unit)
        return self._replace(unit=unit)

    def _parts(self, *others: Values) -> tuple[Values, ...]:
        xp = namespace(self, others)
        below, above = xp.isfinite(self.lower), xp.isfinite(self.upper)
        lower, upper = xp.where(below, self.lower, 0.0), xp.where(above, self.upper, 0.0)
        return xp, below, above, lower, upper

    def values(self, point: _Vector) -> _Vector:
        """The parameters at a point."""
        xp, below, above, lower, upper = self._parts(point)
        grown = xp.exp(xp.where(below, point, xp.where(above, -point, 0.0)))
        sigmoid = jax.nn.sigmoid(point) if xp is jnp else grown / (1 + grown)
        return xp.where(
            below,
            lower + xp.where(above, (upper - lower) * sigmoid, self.unit * grown),
            xp.where(above, upper - self.unit * grown, self.unit * point),
        )

    def point(self, values: _Vector) -> _Vector:
        """The inverse of `values`. A value on or past a bound maps to a far but finite point."""
        xp, below, above, lower, upper = self._parts(values)
        from_below = xp.where(below, values - lower, self.unit)
        from_above = xp.where(above, upper - values, self.unit)
        logs = [xp.log(xp.maximum(distance, 1e-300)) for distance in (from_below, from_above)]
        return xp.where(below | above, logs[0] - logs[1], values / self.unit)

    def slope(self, point: _Vector) -> _Vector:
        """The derivative of each value in its coordinate."""
        return namespace(self, point).exp(self.log_slope(point))

    def log_slope(self, point: _Vector) -> _Vector:
        xp, below, above, lower, upper = self._parts(point)
        width = xp.where(below & above, upper - lower, 1.0)
        logistic = xp.log(width) - xp.logaddexp(0.0, point) - xp.logaddexp(0.0, -point)
        one_sided = xp.log(self.unit) + xp.where(below, point, xp.where(above, -point, 0.0))
        return xp.where(below & above, logistic, one_sided)

    def bend(self, point: _Vector) -> _Vector:
        """The derivative of `log_slope`."""
        xp, below, above, _, _ = self._parts(point)
        return xp.where(below & above, -xp.tanh(point / 2), below * 1.0 - above * 1.0)

    def limits(self) -> tuple[_Vector, _Vector]:
        """How far a search follows each coordinate before it calls that the bound, or infinity."""
        xp, below, above, _, _ = self._parts()
        # A pure number such as a shape has no use past a million, whereas a scale can be vast.
        far = xp.where(self.time_power == 0, math.log(1e6), 300.0)
        deep = xp.where(self.closed_below | (self.time_power == 0), 60.0, 300.0)
        return (
            -xp.where(below, deep, xp.where(above, far, 1e6)),
            xp.where(above, 30.0, xp.where(below, far, 1e6)),
        )
