"""The result of a maximum-likelihood fit."""

import dataclasses
import functools
import math
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from jaxrepair._checks import check_level
from jaxrepair._display import Result, jsonable
from jaxrepair._files import PathLike
from jaxrepair.data.histories import Histories
from jaxrepair.errors import ModelError
from jaxrepair.inference.mle.problems import Room
from jaxrepair.inference.mle.search import STATUSES, UNBOUNDED, Solution
from jaxrepair.inference.space import Space
from jaxrepair.models.processes import Process

if TYPE_CHECKING:
    import pandas as pd

Intervals = dict[str, tuple[float, float]]


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Fit(Result):
    """A model fitted to some data. `fit` and `load` make one.

    Attributes:
        data: The histories that were fitted.
        warnings: The reason for any status but "converged", and other caveats.
    """

    # These three are for the package's own algorithms, and may change.
    _space: Space
    data: Histories
    _solution: Solution
    warnings: tuple[str, ...]
    _room: Room | None = None

    @property
    def name(self) -> str:
        """The model's name, then in brackets any options and fixed values."""
        return self._space.name

    @functools.cached_property
    def model(self) -> Process:
        return self._space.model_at(self._solution.values)

    @property
    def status(self) -> str:
        """One of converged, boundary, unidentified, unbounded and failed."""
        return STATUSES[self._solution.status]

    @property
    def has_maximum(self) -> bool:
        """False if the status is unbounded or failed; the parameters are then not estimates."""
        return bool(self._solution.status < UNBOUNDED)

    @property
    def free(self) -> tuple[str, ...]:
        """The names of the estimated parameters, in the order of `covariance`."""
        return self._space.names

    @property
    def params(self) -> dict[str, float]:
        """Every parameter by name, the fixed ones too."""
        return {name: float(value) for name, value in self.model.params.items()}

    @property
    def covariance(self) -> Float[np.ndarray, "free free"]:
        """The inverse of the observed information, among the parameters that are not on a bound."""
        return np.array(self._solution.covariance)

    @property
    def se(self) -> dict[str, float]:
        """Standard errors: 0 if fixed, and NaN where `warnings` says why there is none."""
        errors = np.sqrt(np.diagonal(self._solution.covariance)).tolist()
        return dict.fromkeys(self.params, 0.0) | dict(zip(self.free, errors, strict=True))

    @property
    def loglik(self) -> float:
        """The maximum; inf if the status is unbounded, and -inf if it is failed."""
        return float(self._solution.loglik)

    @property
    def aic(self) -> float:
        """Akaike's criterion. Like the others, it is inf for a fit that has no maximum."""
        return self._penalised(2 * len(self.free))

    @property
    def aicc(self) -> float:
        """AIC corrected for a small number of failures."""
        size, spare = len(self.free), self.data.num_failures - len(self.free) - 1
        return self.aic + 2 * size * (size + 1) / spare if spare > 0 else math.inf

    @property
    def bic(self) -> float:
        """The Bayesian criterion, with the number of failures as the sample size."""
        return self._penalised(len(self.free) * math.log(self.data.num_failures))

    def _penalised(self, penalty: float) -> float:
        return penalty - 2 * self.loglik if self.has_maximum else math.inf

    @property
    def frailties(self) -> dict[str | int, float] | None:
        """Each system's expected frailty, given its history; None if there is no such estimate."""
        if self.model.frailty is None or not self.has_maximum:
            return None
        return dict(zip(self.data.systems, self.model.frailties(self.data).tolist(), strict=True))

    def mse(self, *, draws: int = 20_000, seed: int = 0) -> float:
        """Ferreira's mean squared error between observed and simulated cumulative times."""
        from jaxrepair.inference.checks.cumulative_times import cumulative_time_band

        band = cumulative_time_band(self, draws=draws, seed=seed)
        return float(np.mean((band["observed"] - band["mean"]) ** 2))

    def confint(self, method: str = "wald", *, level: float = 0.95, **options: Any) -> Intervals:
        """(lower, upper) for each estimated parameter.

        Args:
            method: "wald" works on the log or logit scale, so that it stays within the bounds
                (`transform=False` gives estimate ± z·se), and uses the profile for a parameter
                that has no standard error. "profile" inverts the likelihood-ratio test.
                "bootstrap" takes the options of `bootstrap`.
        """
        from jaxrepair.inference.mle import intervals

        check_level(level)
        check_usable(self, "intervals")
        if method == "bootstrap":
            from jaxrepair.inference.resampling.bootstrapping import bootstrap

            return bootstrap(self, **options).confint(level=level)
        methods = {"wald": intervals.wald_intervals, "profile": intervals.profile_intervals}
        if method not in methods:
            raise ModelError(f"There is no method {method!r}. Choose wald, profile or bootstrap.")
        return methods[method](self, level, **options)

    def summary(self, *, level: float = 0.95, method: str = "wald", **options: Any) -> str:
        """The estimates with their intervals, and what they mean in plain words."""
        from jaxrepair.inference.mle.plain_words import describe_fit

        return describe_fit(self, self._intervals(level, method, options), level)

    def to_frame(
        self, *, level: float = 0.95, method: str = "wald", **options: Any
    ) -> "pd.DataFrame":
        import pandas as pd

        intervals, errors = self._intervals(level, method, options), self.se
        rows = [
            (name, value, errors[name], *intervals.get(name, (math.nan, math.nan)))
            for name, value in self.params.items()
        ]
        columns = ["parameter", "estimate", "se", "lower", "upper"]
        return pd.DataFrame(rows, columns=columns).set_index("parameter")

    def to_dict(
        self, *, level: float = 0.95, method: str = "wald", **options: Any
    ) -> dict[str, Any]:
        keys = ("params", "se", "loglik", "aic", "aicc", "bic", "status", "warnings")
        return jsonable(
            {
                "model": self.name.partition(" (")[0],
                "name": self.name,
                **{key: getattr(self, key) for key in keys},
                "level": level,
                "intervals": self._intervals(level, method, options),
                "frailties": self.frailties,
            }
        )

    def _intervals(self, level: float, method: str, options: dict[str, Any]) -> Intervals:
        check_level(level)
        return self.confint(method, level=level, **options) if self.has_maximum else {}

    def save(self, path: PathLike) -> None:
        """Write the fit and its data as versioned JSON, which `load` reads."""
        from jaxrepair.inference.storage import save_fit

        save_fit(self, path)


def check_usable(fit: Fit, purpose: str) -> None:
    """Refuse to build on a fit whose values are not estimates."""
    if not isinstance(fit, Fit):
        raise ModelError(f"For {purpose}, give the result of fit, not a {type(fit).__name__}.")
    if not fit.has_maximum:
        raise ModelError(
            f"The fit of {fit.name} has the status {fit.status}, so it gives no {purpose}. "
            + " ".join(fit.warnings)
        )
