"""The result of Bayesian inference."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxrepair._display import Result, counted, jsonable, listing, paragraph, printable, table
from jaxrepair._files import PathLike
from jaxrepair._precision import Values
from jaxrepair.errors import ModelError
from jaxrepair.inference.bayes.conjugate.known_ages import KnownAges, known_ages
from jaxrepair.inference.bayes.draws import criteria
from jaxrepair.inference.bayes.draws.derived import Derived, derive
from jaxrepair.inference.bayes.draws.export import to_arviz
from jaxrepair.inference.bayes.draws.summaries import describe, hpd
from jaxrepair.inference.bayes.posterior_record import PosteriorRecord, system_labels
from jaxrepair.inference.saving import save_posterior
from jaxrepair.models.processes import Process

if TYPE_CHECKING:
    import pandas as pd

_SHOWN_SYSTEMS = 30


class Posterior(PosteriorRecord, Result):
    """Draws from a posterior. `sample_posterior`, `sample_hierarchy` and `load` make one.

    Attributes:
        samples: By name, the draws of each free parameter and of any hyperparameters. For a
            parameter that varies between systems, they are of its typical value.
        priors: By name, each prior in words.
        method: "nuts", or "exact" for independent draws.
        diverging: Whether each draw ended a divergent trajectory.
        system_samples: For each parameter that varies, its draws in every system.
        new_system_samples: The same for one more system of the population.
        expected_count: With a `PowerLawPrior`, the shape and rate of the Gamma posterior of the
            expected number of failures in the data, which is independent of the Weibull shape.
        closed_forms: By name, the marginal posteriors that have one, in words.
    """

    # Until every module reads the record's own name.
    _space = property(lambda self: self.space)

    def __init__(self, *fields: Any, _space: Any = None, **named: Any) -> None:
        super().__init__(*fields, **named | ({"space": _space} if _space else {}))

    @functools.cached_property
    def _labels(self) -> list[str]:
        return system_labels(self.data)

    @functools.cached_property
    def _ages(self) -> KnownAges:
        return known_ages(self.space, self.data)

    def log_exposure(self, shape: Values) -> Values:
        """Under the power law, ln of the expected number of failures in the data at scale 1."""
        return self._ages.log_exposure(np.asarray(shape, float))

    def hpd(self, *, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """(lower, upper) of the highest-density interval of everything in `samples`."""
        return {name: hpd(draws, level) for name, draws in self.samples.items()}

    def of(
        self,
        function: Callable[[Process], Values],
        *,
        system: str | int | None = None,
        level: float = 0.95,
    ) -> Derived:
        """The posterior of a number or an array that `function` computes from the model.

        Args:
            system: Where parameters vary, a system's label; by default a new system.
        """
        if system is not None and str(system) not in self._labels:
            raise ModelError(
                f"The data have no system {system!r}. Give one of {listing(self._labels)}."
            )
        position = None if system is None else self._labels.index(str(system))
        draws = self.parameter_draws(position).reshape(*self.diverging.shape, -1)
        return derive(function, self.space, draws, level)

    def dic(self) -> criteria.Criterion:
        """The deviance information criterion, on the scale of AIC."""
        return criteria.dic(self)

    def waic(self, *, leave_out: str = "gap") -> criteria.Criterion:
        """The widely applicable criterion, for predicting one "gap" or one "system"."""
        return criteria.waic(self, leave_out)

    def loo(self, *, leave_out: str = "gap") -> criteria.Criterion:
        """Cross-validation by Pareto-smoothed importance sampling, of a "gap" or a "system"."""
        return criteria.loo(self, leave_out)

    def to_arviz(self, *, leave_out: str = "gap") -> Any:
        """The draws and pointwise log-likelihood, as the installed ArviZ holds them."""
        return to_arviz(self, leave_out)

    def save(self, path: PathLike) -> None:
        """Write the draws and the data as versioned JSON, which `load` reads."""
        save_posterior(self, path)

    def _row(self, name: str, level: float) -> dict[str, float]:
        return describe(self._every[name], level) | self._mixing[name]._asdict()

    def _system_rows(self, level: float) -> list[dict[str, Any]]:
        failures = np.bincount(self.data.system, self.data.failures).astype(int).tolist()
        return [
            {"system": system, "failures": count, "parameter": name}
            | self._row(f"{name} of {label}", level)
            for name in self.system_samples
            for system, label, count in zip(self.data.systems, self._labels, failures, strict=True)
        ]

    def to_frame(self, *, level: float = 0.95) -> "pd.DataFrame":
        import pandas as pd

        rows = [{"parameter": name} | self._row(name, level) for name in self.samples]
        return pd.DataFrame(rows).set_index("parameter")

    def system_frame(self, *, level: float = 0.95) -> "pd.DataFrame":
        """The columns of `to_frame`, for each system and each parameter that varies."""
        import pandas as pd

        if not self.by_system:
            raise ModelError(
                "All systems share the parameters of this posterior. For their own, use "
                "sample_hierarchy, or sample_posterior with varying=[...]."
            )
        return pd.DataFrame(self._system_rows(level))

    def to_dict(self, *, level: float = 0.95) -> dict[str, Any]:
        chains, draws = self.diverging.shape
        return jsonable(
            {
                "model": self.name,
                "method": self.method,
                "chains": chains,
                "draws": draws,
                "level": level,
                "params": {name: self._row(name, level) for name in self.samples},
                "fixed": self.space.fixed,
                "systems": self._system_rows(level),
                "priors": self.priors,
                "closed_forms": self.closed_forms,
                "divergences": self.divergences,
                "warnings": self.warnings,
            }
        )

    def summary(self, *, level: float = 0.95) -> str:
        """The marginal posteriors with HPD intervals, the state of the chains, and the priors."""
        (chains, draws), data = self.diverging.shape, self.data
        keys = ["mean", "sd", "median", "mode", "lower", "upper"]
        run = f"{chains * draws:,} exact independent draws"
        if self.method != "exact":
            run = f"NUTS, {counted(chains, 'chain')} of {draws:,} draws, "
            run += counted(self.divergences, "divergence")
            keys += ["r_hat", "ess"]

        def lines(title: str, names: list[str]) -> str:
            rows = (self._row(name, level) for name in names)
            cells = (
                [
                    name,
                    *(_FORMATS[key].format(x[key]) if key in _FORMATS else x[key] for key in keys),
                ]
                for name, x in zip(names, rows, strict=True)
            )
            return table([title, *keys], cells)

        parts = [
            f"Posterior of {printable(self.name)}: {counted(data.num_systems, 'system')}, "
            f"{counted(data.num_failures, 'failure')}\n"
            f"{run}; {100 * level:g}% highest-density intervals",
            lines("parameter", list(self.samples)),
        ]
        for name in self.system_samples:
            own = [f"{name} of {label}" for label in self._labels]
            parts.append(lines("by system", own[:_SHOWN_SYSTEMS]))
            if len(own) > _SHOWN_SYSTEMS:
                parts[-1] += f"\n... system_frame() (--json) has all {len(own):,}."
        fixed = {name: f"{float(x):g}" for name, x in self.space.fixed.items()}
        planned = {
            label: self.model.rule_for(label, preventive=True).reading() or "has its own rule"
            for label, preventive in zip(data.actions, data.preventive, strict=True)
            if preventive
        }
        for title, link, entries in (
            ("In closed form", " ~ ", self.closed_forms),
            ("Fixed", " = ", fixed),
            ("Preventive actions", " ", planned),
            ("Priors", ": ", self.priors),
        ):
            if entries:
                listed = (paragraph(f"  {key}{link}{text}") for key, text in entries.items())
                parts.append("\n".join([title, *listed]))
        return "\n\n".join(parts)


_FORMATS = {"r_hat": "{:.3f}", "ess": "{:.0f}"}
