"""The result of Bayesian inference."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import ArrayLike

from jaxrepair._display import (
    Result,
    Table,
    counted,
    listing,
    paragraph,
    printable,
    sections,
)
from jaxrepair._files import PathLike
from jaxrepair.errors import ModelError
from jaxrepair.inference.bayes.conjugate.known_ages import KnownAges, known_ages
from jaxrepair.inference.bayes.draws import criteria
from jaxrepair.inference.bayes.draws.derived import DerivedPosterior, derive
from jaxrepair.inference.bayes.draws.export import to_arviz
from jaxrepair.inference.bayes.draws.summaries import describe, hpd
from jaxrepair.inference.bayes.posterior_record import PosteriorRecord, system_labels
from jaxrepair.inference.saving import save_posterior
from jaxrepair.models.processes import Process

if TYPE_CHECKING:
    import pandas as pd

_MOST_SHOWN = 30


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Posterior(PosteriorRecord, Result):  # type: ignore[override]
    """Draws from a posterior. `sample_posterior`, `sample_hierarchy` and `load` make one.

    Attributes:
        data: The histories.
        samples: The draws of each free parameter and of any hyperparameters, by name, as arrays
            of chains × draws. For a parameter that varies between systems, they are of its
            typical value.
        priors: Each prior in words, by name.
        method: "nuts", or "exact" for independent draws.
        diverging: Whether each draw ended a divergent trajectory.
        caveats: Those of the `warnings` that concern the model and its prior.
        system_samples: The draws of each parameter that varies, as chains × draws × systems.
        new_system_samples: The draws of the same parameters for one more system.
        expected_count: With a `PowerLawPrior`, the shape and rate of the Gamma posterior of the
            expected number of failures in the data, which is independent of the Weibull shape.
        closed_forms: The marginal posteriors that have a closed form, in words.
        energy: The Hamiltonian of each draw by NUTS. It is None for exact draws, and in a file of
            format version 1.
    """

    _keys = ("method", "priors", "closed_forms", "divergences")

    @functools.cached_property
    def _ages(self) -> KnownAges:
        return known_ages(self.space, self.data)

    def log_exposure(self, shape: ArrayLike) -> np.ndarray:
        """Under the power law, ln of the expected number of failures in the data at scale 1.

        Args:
            shape: One or more values of the Weibull shape.
        """
        return self._ages.log_exposure(np.asarray(shape, float))

    def hpd(self, *, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """The highest-density interval (lower, upper) of everything in `samples`, by name.

        Args:
            level: The probability that each interval holds.
        """
        return {name: hpd(draws, level) for name, draws in self.samples.items()}

    def of(
        self,
        function: Callable[[Process], ArrayLike],
        *,
        system: str | int | None = None,
        level: float = 0.95,
    ) -> DerivedPosterior:
        """The posterior of any function of the model, as a `DerivedPosterior`.

        Args:
            function: A function from a model to a number or an array. It is compiled if it is
                traceable, and otherwise called once for each draw.
            system: Where parameters vary, a system's label. By default it is a new system.
            level: The probability that the interval holds.
        """
        labels = system_labels(self.data)
        if system is not None and str(system) not in labels:
            raise ModelError(f"The data have no system {system!r}. Give one of {listing(labels)}.")
        position = None if system is None else labels.index(str(system))
        draws = self.parameter_draws(position).reshape(*self.diverging.shape, -1)
        return derive(function, self.space, draws, level)

    def dic(self) -> criteria.InformationCriterion:
        """The deviance information criterion, on the scale of AIC."""
        return criteria.dic(self)

    def waic(self, *, leave_out: str = "gap") -> criteria.InformationCriterion:
        """The widely applicable information criterion, on the scale of AIC.

        Args:
            leave_out: What is to be predicted: one "gap" or one "system".
        """
        return criteria.waic(self, leave_out)

    def loo(self, *, leave_out: str = "gap") -> criteria.InformationCriterion:
        """Leave-one-out cross-validation by Pareto-smoothed importance sampling, on AIC's scale.

        Args:
            leave_out: What is to be predicted: one "gap" or one "system".
        """
        return criteria.loo(self, leave_out)

    def to_arviz(self, *, leave_out: str = "gap") -> Any:
        """The draws, divergences, energies and pointwise log-likelihood, as ArviZ holds them.

        This needs the extra `jaxrepair[arviz]`.

        Args:
            leave_out: The unit of the pointwise log-likelihood: a "gap" or a "system".
        """
        return to_arviz(self, leave_out)

    def save(self, path: PathLike) -> None:
        """Write the draws and the data as versioned JSON, which `load` reads.

        Args:
            path: The file. An existing one is replaced only once the new one is complete.
        """
        save_posterior(self, path)

    def _describe(self, names: Iterable[str], level: float, *, mixing: bool = True) -> Table:
        rows = [
            {"parameter": name}
            | describe(self._every[name], level)
            | (self._mixing[name]._asdict() if mixing else {})
            for name in names
        ]
        return Table.of_records(rows, index=True, formats={"r_hat": ".3f", "ess": ".0f"})

    def _own_names(self, name: str) -> list[str]:
        return [f"{name} of {label}" for label in system_labels(self.data)]

    def _system_table(self, level: float) -> Table:
        varying, data = list(self.system_samples), self.data
        found = self._describe((x for name in varying for x in self._own_names(name)), level)
        failures = np.bincount(data.system, data.failures).astype(int)
        whose = {
            "system": [system for _ in varying for system in data.systems],
            "failures": np.tile(failures, len(varying)),
            "parameter": [name for name in varying for _ in data.systems],
        }
        return Table({**whose, **found.columns, **whose})

    def to_frame(self, *, level: float = 0.95) -> "pd.DataFrame":
        """A row for each parameter, with its mean, sd, median, mode, interval, R-hat and ESS.

        Args:
            level: The probability that each highest-density interval holds.
        """
        return self._describe(self.samples, level).frame()

    def system_frame(self, *, level: float = 0.95) -> "pd.DataFrame":
        """The columns of `to_frame`, for each system and each parameter that varies.

        Args:
            level: The probability that each highest-density interval holds.
        """
        if not self.by_system:
            raise ModelError(
                "All systems share the parameters of this posterior. For their own, use "
                "sample_hierarchy, or sample_posterior with varying=[...]."
            )
        return self._system_table(level).frame()

    def to_dict(self, *, level: float = 0.95) -> dict[str, Any]:
        """The posterior as `jaxrepair bayes --json` gives it, without the draws.

        Args:
            level: The probability that each highest-density interval holds.
        """
        chains, draws = self.diverging.shape
        rows = self._describe(self.samples, level).records()
        return self._document(
            model=self.name,
            chains=chains,
            draws=draws,
            level=level,
            params={row.pop("parameter"): row for row in rows},
            fixed=self.space.fixed,
            systems=self._system_table(level) if self.by_system else [],
        )

    def summary(self, *, level: float = 0.95) -> str:
        """The marginal posteriors with their intervals, the state of the chains, and the priors.

        Args:
            level: The probability that each highest-density interval holds.
        """
        (chains, draws), data, by_nuts = self.diverging.shape, self.data, self.method != "exact"
        run = f"{chains * draws:,} exact independent draws"
        if by_nuts:
            run = f"NUTS, {counted(chains, 'chain')} of {draws:,} draws, "
            run += counted(self.divergences, "divergence")
        title = (
            f"Posterior of {printable(self.name)}: {counted(data.num_systems, 'system')}, "
            f"{counted(data.num_failures, 'failure')}\n"
            f"{run}; {100 * level:g}% highest-density intervals"
        )

        def listed(heading: str, names: list[str], frame: str) -> Table:
            found = self._describe(names[:_MOST_SHOWN], level, mixing=by_nuts)
            more = f"... {frame} (--json) has all {len(names):,}."
            return found.only(*(key for key in found.columns if key != "ess_tail")).styled(
                headings={"parameter": heading}, note=more if len(names) > _MOST_SHOWN else ""
            )

        shared = listed("parameter", list(self.samples), "to_frame()")
        own = (
            listed("by system", self._own_names(x), "system_frame()") for x in self.system_samples
        )
        return sections(title, shared, *own, *self._assumptions())

    def _assumptions(self) -> Iterator[str]:
        fixed = {name: f"{float(x):g}" for name, x in self.space.fixed.items()}
        structure = self.model.structure()
        planned = {
            label: rule.reading() or "has its own rule"
            for label, preventive in zip(self.data.actions, self.data.preventive, strict=True)
            if preventive and (rule := structure.rule(label, preventive)) is not None
        }
        for title, link, entries in (
            ("In closed form", " ~ ", self.closed_forms),
            ("Fixed", " = ", fixed),
            ("Preventive actions", " ", planned),
            ("Priors", ": ", self.priors),
        ):
            if entries:
                listed = (paragraph(f"  {key}{link}{text}") for key, text in entries.items())
                yield "\n".join([title, *listed])
