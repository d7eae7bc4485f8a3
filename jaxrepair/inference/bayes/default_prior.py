"""The one default prior, of posteriors and of the draws that carry a fit's uncertainty.

It is weakly informative, and stated in the data's typical gap, so the unit of time has no effect.
It is described here in NumPy, since a forecast should not wait for NumPyro to load.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from jaxrepair._precision import Values
from jaxrepair.inference.space import Space
from jaxrepair.models.baselines.weibull import Weibull
from jaxrepair.models.dynamics.rows import Rows
from jaxrepair.models.parameters import Constraint

# Heavy tails for a scale, since under minimal repair it can be far from the typical gap.
FREEDOM = 4.0
# Of a logarithm or a coefficient: a factor of 12 is one deviation.
_WIDE = 2.5


class DefaultPrior(NamedTuple):
    """The law of a parameter's distance from `edge`, towards `side`, before any cut to its bounds.

    Attributes:
        centre, width: Of the distance, or for "log-t" and "log-normal" of its logarithm. The
            width of an exponential is its mean.
    """

    family: Literal["uniform", "normal", "exponential", "log-t", "log-normal"]
    centre: float = 0.0
    width: float = 1.0
    edge: float = 0.0
    side: float = 1.0

    def log_density(self, values: np.ndarray) -> np.ndarray:
        """Up to a constant."""
        distance = self.side * (values - self.edge)
        if self.family == "uniform":
            return np.zeros_like(distance)
        if self.family == "normal":
            return -((distance / self.width) ** 2) / 2
        if self.family == "exponential":
            return -distance / self.width
        log = np.log(np.maximum(distance, np.finfo(float).tiny))
        square = ((log - self.centre) / self.width) ** 2
        if self.family == "log-normal":
            return -square / 2 - log
        return -(FREEDOM + 1) / 2 * np.log1p(square / FREEDOM) - log

    def log_mass(self, lower: float, upper: float) -> float:
        """The logarithm of the integral of `log_density` between these values."""
        if self.family == "uniform":
            return math.log(upper - lower)
        ends = np.sort(self.side * (np.array([lower, upper]) - self.edge))
        if self.family == "exponential":
            return math.log(-self.width * np.diff(np.exp(-ends / self.width))[0])
        with np.errstate(divide="ignore"):
            ends = ((ends if self.family == "normal" else np.log(ends)) - self.centre) / self.width
        if self.family != "log-t":
            return math.log(self.width * math.sqrt(2 * math.pi) * normal_mass(*ends))
        # With four degrees of freedom, the integral is a cubic in the sine of the angle.
        sines = np.sin(np.arctan(ends / math.sqrt(FREEDOM)))
        return math.log(self.width * 2 * np.diff(sines - sines**3 / 3)[0])


def normal_mass(lower: float, upper: float) -> float:
    """Of the standard normal law; never quite zero."""
    lower, upper = (-upper, -lower) if lower > 0 else (lower, upper)
    return max(math.erfc(-upper / math.sqrt(2)) - math.erfc(-lower / math.sqrt(2)), 1e-300) / 2


def default_priors(space: Space, rows: Rows) -> list[DefaultPrior]:
    """One for each free parameter, from its constraint."""
    units, reach = space.coordinates().scaled_to(rows).unit.tolist(), _reach(space, rows)
    return [_default(x.constraint, unit, reach) for x, unit in zip(space.free, units, strict=True)]


class JointPrior:
    """The default priors of all the free parameters, each integrating to 1.

    Args:
        comparable: For weighing models against each other. A scale's prior is then twice as wide,
            and for a Weibull it is on the failures expected in a typical gap. On the scale itself
            it would charge a steep hazard for a spread of rates that a level one is spared.
    """

    def __init__(self, space: Space, rows: Rows, *, comparable: bool = False) -> None:
        self._laws = [
            law._replace(width=2 * law.width) if comparable and law.family == "log-t" else law
            for law in default_priors(space, rows)
        ]
        masses = zip(self._laws, space.bounds, strict=True)
        self._log_masses = np.array([law.log_mass(*ends) for law, ends in masses])
        ranges, self._space = dict(zip(space.names, space.bounds, strict=True)), space
        self._weibulls = {
            space.names.index(f"scale{label}"): f"shape{label}"
            for label, baseline in space.structure.baselines.items()
            if comparable
            and type(baseline) is Weibull
            and ranges.get(f"scale{label}") == (0, np.inf)
        }

    def log_densities(self, values: np.ndarray) -> np.ndarray:
        """For each draw, a column for each parameter. They add up to the joint density's."""
        found, names = np.empty(values.shape), self._space.names
        for index, law in enumerate(self._laws):
            shape: Values = 1.0
            if name := self._weibulls.get(index):
                shape = values[:, names.index(name)] if name in names else self._space.fixed[name]
            narrowed = law._replace(width=law.width / shape)
            found[:, index] = narrowed.log_density(values[:, index]) + np.log(shape)
        return found - self._log_masses


def _reach(space: Space, rows: Rows) -> float:
    """The width of the prior on the logarithm of a scale.

    A scale is that at covariates of zero. If those are far from the data, as a year's is, a narrow
    prior on the scale would force their effects to vanish.
    """
    seen = [rows.covariates[name][rows.observed] for name in space.structure.effects]
    return _WIDE * math.hypot(1, *(z.mean() / z.std() for z in seen if z.size and np.ptp(z) > 0))


def _default(constraint: Constraint, unit: float, reach: float) -> DefaultPrior:
    lower, upper = constraint.lower, constraint.upper
    if math.isfinite(upper - lower):
        return DefaultPrior("uniform")
    if math.isinf(lower) and math.isinf(upper):
        return DefaultPrior("normal", width=_WIDE * unit)
    edge, side = (lower, 1.0) if math.isfinite(lower) else (upper, -1.0)
    if constraint.closed:
        mean = 3 * unit if constraint.time_power else unit
        return DefaultPrior("exponential", 0.0, mean, edge, side)
    if constraint.time_power:
        return DefaultPrior("log-t", math.log(unit), reach, edge, side)
    return DefaultPrior("log-normal", math.log(unit), 1.0, edge, side)
