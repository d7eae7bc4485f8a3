"""Oliveira's conjugate analysis of the power law, in its shape and its expected count. No MCMC."""

import dataclasses
import math
import re
from typing import Self

import numpy as np

from jaxrepair._display import counted, listing
from jaxrepair.data.histories import Histories
from jaxrepair.data.labels import fold
from jaxrepair.data.spells import FROM_NEW
from jaxrepair.errors import ModelError
from jaxrepair.inference.bayes.conjugate.envelope import (
    ShapeDensity,
    draw_shapes,
    exp_in_range,
    log_gamma,
)
from jaxrepair.inference.bayes.conjugate.known_ages import KnownAges, known_ages
from jaxrepair.inference.posteriors import Posterior
from jaxrepair.inference.space import Space

_VAGUE = 1e-4
_NAMED: dict[str, dict] = {
    "jeffreys": {},
    "reference": {"shape": (-1.0, 0.0)},
    "gamma": {"shape": (_VAGUE, _VAGUE), "count": (_VAGUE, _VAGUE)},
}
_NAMED |= {f"{name}-cut": constants | {"cut": True} for name, constants in _NAMED.items()}
_NAMED["shifted-gamma"] = _NAMED["gamma"] | {"shape": (1 + _VAGUE, _VAGUE), "shifted": True}
NAMES = tuple(_NAMED)


@dataclasses.dataclass(frozen=True, kw_only=True)
class PowerLawPrior:
    """Independent Gamma priors on the power law's shape and on its expected number of failures.

    Under such a prior `sample_posterior` draws exactly, with no MCMC. Each Gamma is a pair (a, b),
    for the density x^(a-1)·exp(-b·x), and may be improper. The default is Jeffreys' prior, and
    `shape=(-δ, 0)` is the reference prior of order δ.

    Args:
        shape: The Gamma of the shape.
        count: The Gamma of the number of failures that is expected in the whole of the data.
        cut: Whether to keep only shapes above 1.
        shifted: Whether the first Gamma is that of shape - 1.

    Example:
        >>> prior = jrp.PowerLawPrior(shape=(8, 4), count=(30, 0.5))
        >>> posterior = jrp.sample_posterior("nhpp", jrp.datasets.load("transformers"), prior=prior)
        >>> posterior.closed_forms["expected count"]
        'Gamma(91, rate 1.5)'
    """

    shape: tuple[float, float] = (0.0, 0.0)
    count: tuple[float, float] = (0.0, 0.0)
    cut: bool = False
    shifted: bool = False

    def __post_init__(self) -> None:
        for name in ("shape", "count"):
            given = getattr(self, name)
            try:
                a, b = map(float, given)
            except (TypeError, ValueError):
                a = b = math.nan
            if not (math.isfinite(a) and 0 <= b < math.inf):
                raise ModelError(
                    f"The prior's {name} is {given!r}. Give a Gamma's (a, b): two finite numbers, "
                    "with the rate b at least 0."
                )
            object.__setattr__(self, name, (a, b))

    @classmethod
    def named(cls, name: str) -> Self:
        """The prior that has this name.

        Args:
            name: "jeffreys", "reference" or "gamma", each also with "-cut"; or "shifted-gamma".
        """
        key = re.sub(r"[ _]+", "-", fold(name))
        if key == "oliveira":
            raise ModelError(
                "The prior oliveira is for a hierarchy. Use sample_hierarchy (--scenario)."
            )
        if key not in _NAMED:
            raise ModelError(
                f"There is no prior {name!r}. Choose from {listing(_NAMED)}, or give "
                "distributions by parameter name."
            )
        return cls(**_NAMED[key])

    @property
    def floor(self) -> float:
        """The least shape that the prior allows, which is 0 or 1."""
        return float(self.cut or self.shifted)

    def in_words(self, shape_is_free: bool) -> dict[str, str]:
        """Each part of the prior as text, by name.

        Args:
            shape_is_free: False leaves out the prior of the shape.
        """
        shape = {"shape - 1" if self.shifted else "shape": _gamma(*self.shape) + self._cut_words()}
        return (shape if shape_is_free else {}) | {"expected count": _gamma(*self.count)}

    def _cut_words(self) -> str:
        return ", cut to values above 1" if self.cut and not self.shifted else ""


def _gamma(a: float, b: float) -> str:
    if a > 0 and b > 0:
        return f"Gamma({a:.6g}, rate {b:.6g})"
    return f"improper, with density x^{a - 1:g}" + (f" exp(-{b:g} x)" if b else "")


def proper_ages(space: Space, data: Histories, prior: PowerLawPrior) -> KnownAges:
    """The pooled ages, once it is sure that they and this prior give a proper posterior."""
    ages = known_ages(space, data).pooled()
    failures, free = int(ages.failures[0]), "shape" in space.names
    if prior.floor and not free:
        raise ModelError("This prior keeps the shape above 1, but the model fixes it. Use nhpp.")
    (a, b), from_new = prior.shape, np.any(ages.growth == FROM_NEW)
    few = f"{counted(failures, 'failure')} cannot offset the prior's infinite mass at"
    reasons = {
        f"{few} an expected count of zero": prior.count[0] + failures <= 0,
        "the prior has infinite mass just above a shape of 1": prior.shifted and a <= 0,
        "every system entered late, so nothing offsets the prior's infinite mass at a shape of "
        "zero": free and not prior.floor and not from_new and a <= 0,
        f"{few} a shape of zero": free and not prior.floor and a + failures <= 0,
        "no failure comes before the greatest age observed, so nothing rules out an infinite "
        "shape": free and b - ages.log_ages[0] <= 1e-10 * max(a + failures, 1),
    }
    if found := [reason for reason, applies in reasons.items() if applies]:
        raise ModelError(
            f"The posterior is improper: {found[0]}. Use a proper prior: the default, or a "
            "PowerLawPrior whose four constants are above zero."
        )
    return ages


def sample_power_law(
    space: Space,
    data: Histories,
    prior: PowerLawPrior,
    size: tuple[int, int],
    seed: int,
    caveats: tuple[str, ...],
) -> Posterior:
    ages, random = proper_ages(space, data, prior), np.random.default_rng(seed)
    (a, b), failures = prior.shape, float(ages.failures[0])
    count = (prior.count[0] + failures, prior.count[1] + 1)
    closed = {"expected count": _gamma(*count)}
    conjugate = (a + failures, b - float(ages.log_ages[0]))
    is_gamma = ages.growth.tolist() == [FROM_NEW] and not prior.shifted and conjugate[0] > 0
    if "shape" not in space.names:
        shapes = np.full(size, space.model.params.get("shape", 1.0))
    elif is_gamma and not prior.cut:
        shapes = np.maximum(random.gamma(conjugate[0], 1 / conjugate[1], size), 1e-90)
    else:
        density = ShapeDensity(ages, a, b, prior.floor, float(prior.shifted))
        shapes = draw_shapes(density, math.prod(size), random).reshape(size)
    if is_gamma and "shape" in space.names:
        closed = {"shape": _gamma(*conjugate) + prior._cut_words()} | closed
    log_count = log_gamma(np.full(size, count[0]), random) - math.log(count[1])
    draws = {
        "scale": exp_in_range((ages.log_exposure(shapes) - log_count) / shapes),
        "shape": shapes,
    }
    if "shape" in space.names and not prior.floor and failures < 10:
        caveats += (
            "With so few failures the shape can be near zero, and the scale then vast. Go by the "
            "scale's median and interval, not its mean.",
        )
    return Posterior(
        space,
        data,
        {name: draws[name] for name in space.names},
        prior.in_words("shape" in space.names),
        "exact",
        np.zeros(size, bool),
        caveats,
        expected_count=count,
        closed_forms=closed,
    )
