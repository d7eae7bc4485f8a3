"""What an average holds, for the algorithms that build on one."""

import dataclasses
import math

import numpy as np
from jaxtyping import Float

from jaxrepair._display import counted
from jaxrepair.data.histories import Histories
from jaxrepair.inference.fits import Fit
from jaxrepair.inference.space import Space
from jaxrepair.models.one_model import Estimated, OneModel
from jaxrepair.models.processes import Process

# A model of less weight would give a draw or two, at the price of compiling its programs.
_LEAST_WEIGHT_DRAWN = 0.004


@dataclasses.dataclass(frozen=True, eq=False)
class Member:
    """One model of an average.

    Attributes:
        form: The same model with the same free parameters, written so that it shares compiled
            programs with the others.
        prior, weight: Its probability before and after the data.
        draws: From its posterior; none if it was too far behind to be worth sampling.
        rising, falling: The probabilities that the hazard does so with age, given this model.
    """

    fit: Fit
    form: Space
    prior: float
    log_evidence: float
    weight: float
    draws: Float[np.ndarray, "draws free"]
    rising: float
    falling: float

    @property
    def medians(self) -> Float[np.ndarray, " free"]:
        return np.median(self.draws, axis=0)


def pooled_draws(named: list[tuple[Member, str]]) -> Float[np.ndarray, " draws"]:
    """Those of a named parameter from each of some models, in proportion to their weights."""
    most = max(each.weight for each, _ in named)
    return np.concatenate(
        [
            each.draws[: math.ceil(len(each.draws) * each.weight / most), each.fit.free.index(name)]
            for each, name in named
        ]
    )


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class AverageRecord(Estimated):
    """Models with their weights, the likeliest first. Users meet it as an `Average`.

    `members` and `drawn_from` serve the package's own algorithms, and are no part of the API.
    """

    members: tuple[Member, ...]
    data: Histories
    warnings: tuple[str, ...]

    @property
    def name(self) -> str:
        """A description, such as "the average of 6 models"."""
        return f"the average of {counted(len(self.members), 'model')}"

    @property
    def drawn_from(self) -> list[Member]:
        return [each for each in self.members if each.weight >= _LEAST_WEIGHT_DRAWN]

    @property
    def frailty_probability(self) -> float:
        """The probability that each system has a level of risk of its own."""
        return float(sum(x.weight for x in self.members if x.fit.space.structure.has_frailty))

    @property
    def model(self) -> Process:
        """The likeliest model, at its posterior medians."""
        return self.members[0].fit.space.model_at(self.members[0].medians)

    def _one_model(self, purpose: str) -> OneModel:
        best = self.members[0]
        caveat = (
            f"For {purpose}, the average is reduced to the medians of its likeliest model, "
            f"{best.fit.name}, which has {best.weight:.0%} of the weight. To mean just that, give "
            "average.model; to carry the spread, use forecast or optimal_period."
        )
        return OneModel(self.model, self.data, (caveat,))


def draws_of(average: AverageRecord, count: int) -> list[tuple[Member, np.ndarray]]:
    """So many equally likely draws, model after model."""
    members = average.drawn_from
    edges = np.cumsum([0, *(each.weight for each in members)])
    sizes = np.diff(np.round(count * edges / edges[-1])).astype(int)
    return [(x, thinned(x.draws, size)) for x, size in zip(members, sizes, strict=True) if size]


def thinned(draws: Float[np.ndarray, "all free"], count: int) -> Float[np.ndarray, "count free"]:
    """Evenly spaced draws, so that all chains take part and systems stay in step."""
    return np.asarray(draws)[np.arange(count) * len(draws) // count]
