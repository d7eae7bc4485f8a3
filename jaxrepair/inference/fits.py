"""The result of a maximum-likelihood fit."""

import dataclasses
import functools
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxrepair._checks import check_level
from jaxrepair._display import Result
from jaxrepair._files import PathLike
from jaxrepair._random import Seed
from jaxrepair.errors import ModelError
from jaxrepair.inference.checks.cumulative_times import cumulative_time_band
from jaxrepair.inference.mle.by_mode import fits_by_mode
from jaxrepair.inference.mle.fit_record import FitRecord, Intervals, check_usable
from jaxrepair.inference.mle.intervals import profile_intervals, wald_intervals
from jaxrepair.inference.mle.plain_words import describe_fit, estimates_table
from jaxrepair.inference.resampling.bootstrapping import bootstrap
from jaxrepair.inference.saving import save_fit

if TYPE_CHECKING:
    import pandas as pd


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Fit(FitRecord, Result):
    """A model fitted to some data by maximum likelihood. `fit` and `load` make one.

    Attributes:
        data: The histories that were fitted.
        warnings: The reason for any status but "converged", and other caveats.
    """

    _keys = ("params", "se", "loglik", "aic", "aicc", "bic", "status", "frailties")

    @functools.cached_property
    def modes(self) -> dict[str, "Fit"]:
        """For each mode of failure, its part of this fit, as a `Fit` of that mode's own histories.

        The dict is empty for a model without modes.
        """
        own = fits_by_mode(self).items()
        return {mode: Fit(x.space, x.data, x.solution, x.warnings) for mode, x in own}

    def mse(self, *, draws: int = 20_000, seed: Seed = 0) -> float:
        """Ferreira's mean squared error between the observed and the simulated cumulative times.

        The simulated times are the means that `cumulative_time_band` gives, so every intervention
        in the data must be a failure.

        Args:
            draws: How many paths to simulate.
            seed: A whole number or a JAX key. The same seed gives the same result.
        """
        band = cumulative_time_band(self, draws=draws, seed=seed)
        return float(np.mean((band["observed"] - band["mean"]) ** 2))

    def confint(self, method: str = "wald", *, level: float = 0.95, **options: Any) -> Intervals:
        """A confidence interval (lower, upper) for each estimated parameter, by name.

        Args:
            method: "wald" works on the log or logit scale, so that it stays within the bounds, and
                uses the profile for a parameter that has no standard error. "profile" inverts the
                likelihood-ratio test. "bootstrap" takes percentiles of refits.
            level: The confidence level.
            **options: For "wald", `transform=False` gives the estimate ± z·se. For "bootstrap",
                these are `draws`, `seed`, `executor` and `progress`, as in `bootstrap`.
        """
        check_level(level)
        check_usable(self, "intervals")
        if method == "bootstrap":
            return bootstrap(self, **options).confint(level=level)
        methods = {"wald": wald_intervals, "profile": profile_intervals}
        if method not in methods:
            raise ModelError(f"There is no method {method!r}. Choose wald, profile or bootstrap.")
        return methods[method](self, level, **options)

    def summary(self, *, level: float = 0.95, method: str = "wald", **options: Any) -> str:
        """The estimates with their intervals, and what they mean in plain words.

        Args:
            level, method, **options: As in `confint`.
        """
        return describe_fit(self, self._intervals(level, method, options), level)

    def to_frame(
        self, *, level: float = 0.95, method: str = "wald", **options: Any
    ) -> "pd.DataFrame":
        """A row for each parameter, with its estimate, standard error and interval.

        Args:
            level, method, **options: As in `confint`.
        """
        return estimates_table(self, self._intervals(level, method, options)).frame()

    def to_dict(
        self, *, level: float = 0.95, method: str = "wald", **options: Any
    ) -> dict[str, Any]:
        """The fit as `jaxrepair fit --json` gives it.

        Args:
            level, method, **options: As in `confint`.
        """
        intervals = self._intervals(level, method, options)
        model = self.space.model_name
        return self._document(model=model, name=self.name, level=level, intervals=intervals)

    def _intervals(self, level: float, method: str, options: dict[str, Any]) -> Intervals:
        check_level(level)
        if not self.has_maximum or (self.space.is_large and method in ("wald", "profile")):
            return {}
        return self.confint(method, level=level, **options)

    def save(self, path: PathLike) -> None:
        """Write the fit and its data as versioned JSON, which `load` reads.

        Args:
            path: The file. An existing one is replaced only once the new one is complete.
        """
        save_fit(self, path)
