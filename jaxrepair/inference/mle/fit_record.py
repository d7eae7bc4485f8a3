"""What a fit holds, for the algorithms that build on one. `fits.py` adds the conveniences."""

import dataclasses
import functools
import math

import numpy as np
from jaxtyping import Float

from jaxrepair.data.histories import Histories
from jaxrepair.errors import ModelError
from jaxrepair.inference.mle.search.solutions import STATUSES, UNBOUNDED, Solution
from jaxrepair.inference.space import Space
from jaxrepair.models.one_model import Estimated, OneModel
from jaxrepair.models.processes import Process

Intervals = dict[str, tuple[float, float]]


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class FitRecord(Estimated):
    """A search's solution, with what was searched. Users meet it as a `Fit`.

    `space` and `solution` serve the package's own algorithms, and are no part of the API.
    """

    space: Space
    data: Histories
    solution: Solution
    warnings: tuple[str, ...]

    @property
    def name(self) -> str:
        """The model's name, then in brackets any options and fixed values."""
        return self.space.name

    @functools.cached_property
    def model(self) -> Process:
        """The model with its parameters at their estimates."""
        return self.space.model_at(self.solution.values)

    @property
    def status(self) -> str:
        """One of "converged", "boundary", "unidentified", "unbounded" and "failed"."""
        return STATUSES[self.solution.status]

    @property
    def has_maximum(self) -> bool:
        """False if the status is unbounded or failed; the parameters are then not estimates."""
        return bool(self.solution.status < UNBOUNDED)

    @property
    def free(self) -> tuple[str, ...]:
        """The names of the estimated parameters, in the order of `covariance`."""
        return self.space.names

    @property
    def params(self) -> dict[str, float]:
        """Every parameter by name, the fixed ones too."""
        estimates = zip(self.free, self.solution.values.tolist(), strict=True)
        return _given_params(self.space) | dict(estimates)

    @property
    def covariance(self) -> Float[np.ndarray, "free free"]:
        """The inverse of the observed information, among the parameters that are not on a bound."""
        return np.array(self.solution.covariance)

    @property
    def se(self) -> dict[str, float]:
        """Standard errors: 0 if fixed, and NaN where `warnings` says why there is none."""
        errors = np.sqrt(np.diagonal(self.solution.covariance)).tolist()
        return dict.fromkeys(self.params, 0.0) | dict(zip(self.free, errors, strict=True))

    @property
    def loglik(self) -> float:
        """The maximum; inf if the status is unbounded, and -inf if it is failed."""
        return float(self.solution.loglik)

    @functools.cached_property
    def effective_parameters(self) -> float:
        """The number of parameters that AIC counts.

        It is the number estimated, less what a penalty takes. It is NaN for a network, and for a
        penalised model of more than 36 numbers.
        """
        return self.space.effective_parameters(self.solution.values, self.covariance)

    @property
    def aic(self) -> float:
        """Akaike's criterion. Like the others, it is inf for a fit that has no maximum."""
        return criterion(self, "aic")

    @property
    def aicc(self) -> float:
        """AIC corrected for a small number of failures."""
        return criterion(self, "aicc")

    @property
    def bic(self) -> float:
        """The Bayesian criterion, with the number of failures as the sample size."""
        return criterion(self, "bic")

    @property
    def frailties(self) -> dict[str | int, float] | None:
        """Each system's expected frailty, given its history; None if there is no such estimate."""
        if not self.space.structure.has_frailty or not self.has_maximum:
            return None
        return dict(zip(self.data.systems, self.model.frailties(self.data).tolist(), strict=True))

    def _one_model(self, purpose: str) -> OneModel:
        check_usable(self, purpose)
        return OneModel(self.model, self.data)


@functools.lru_cache(maxsize=128)
def _given_params(space: Space) -> dict[str, float]:
    """In the model's order. Walking the model takes half as long as a short fit."""
    return {name: float(value) for name, value in space.model.params.items()}


def criterion(fit: FitRecord, name: str, more_loglik: float = 0.0, more_size: int = 0) -> float:
    """Of the fit, or of one that explains something further with more parameters."""
    size, failures = fit.effective_parameters + more_size, fit.data.num_failures
    spare = failures - size - 1
    if not fit.has_maximum or (name == "aicc" and spare <= 0):
        return math.inf
    price = size * math.log(failures) if name == "bic" else 2 * size
    score = price - 2 * (fit.loglik + more_loglik)
    return score + 2 * size * (size + 1) / spare if name == "aicc" else score


def own_warnings(fit: FitRecord) -> tuple[str, ...]:
    """The warnings that are about this fit, without the cautions about its data."""
    shared = {each.text for each in fit.data.cautions}
    return tuple(text for text in fit.warnings if text not in shared)


def check_usable(fit: FitRecord, purpose: str) -> None:
    """For a call that needs the likelihood's maximum itself: refuse anything else."""
    if not isinstance(fit, FitRecord):
        raise ModelError(f"For {purpose}, give the result of fit, not a {type(fit).__name__}.")
    if not fit.has_maximum:
        raise ModelError(
            f"The fit of {fit.name} has the status {fit.status}, so it gives no {purpose}. "
            + " ".join(own_warnings(fit))
        )
