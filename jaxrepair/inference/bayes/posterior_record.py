"""What a posterior holds, for the algorithms that use one. `posteriors.py` adds conveniences."""

import dataclasses
import functools
from collections.abc import Iterable

import numpy as np
from jaxtyping import Bool, Float

from jaxrepair.data.cautions import with_cautions
from jaxrepair.data.histories import Histories
from jaxrepair.inference.bayes.draws import diagnostics
from jaxrepair.inference.space import Space
from jaxrepair.models.modes.naming import notes_on_modes
from jaxrepair.models.one_model import Estimated, OneModel
from jaxrepair.models.processes import Process

Samples = dict[str, Float[np.ndarray, "chains draws"]]


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class PosteriorRecord(Estimated):
    """A sampler's draws, with what was sampled. Users meet it as a `Posterior`.

    `space` serves the package's own algorithms, and is no part of the API.
    """

    space: Space
    data: Histories
    samples: Samples
    priors: dict[str, str]
    method: str
    diverging: Bool[np.ndarray, "chains draws"]
    caveats: tuple[str, ...] = ()
    system_samples: dict[str, Float[np.ndarray, "chains draws systems"]] = dataclasses.field(
        default_factory=dict
    )
    new_system_samples: Samples = dataclasses.field(default_factory=dict)
    expected_count: tuple[float, float] | None = None
    closed_forms: dict[str, str] = dataclasses.field(default_factory=dict)
    energy: Float[np.ndarray, "chains draws"] | None = None

    @property
    def name(self) -> str:
        """The model's name, then in brackets any options and fixed values."""
        return self.space.name

    @property
    def free(self) -> tuple[str, ...]:
        """The names of the model's parameters that were not fixed."""
        return self.space.names

    @property
    def by_system(self) -> bool:
        """Whether some parameters vary between systems."""
        return bool(self.system_samples)

    @functools.cached_property
    def model(self) -> Process:
        """The model with each parameter at its posterior median."""
        return self.space.model_at(medians(self))

    @property
    def params(self) -> dict[str, float]:
        """The posterior median of every parameter of the model, the fixed ones too."""
        return {name: float(value) for name, value in self.model.params.items()}

    @property
    def divergences(self) -> int:
        """How many draws ended a divergent trajectory. There should be none."""
        return int(self.diverging.sum())

    @property
    def r_hat(self) -> dict[str, float]:
        """Rank-normalised split R-hat. A system's own parameter is named `scale of 7907`."""
        return {name: each.r_hat for name, each in self._mixing.items()}

    @property
    def ess(self) -> dict[str, float]:
        """The effective sample size in the bulk, by the names of `r_hat`."""
        return {name: each.ess for name, each in self._mixing.items()}

    @functools.cached_property
    def warnings(self) -> tuple[str, ...]:
        """What is wrong with the chains, the `caveats`, and any doubts about the data."""
        complaints: Iterable[str] = ()
        if self.method != "exact":
            complaints = diagnostics.complaints(self._every, self._mixing, self.divergences)
        notes = notes_on_modes(self.space.model.modes, self.data)
        return with_cautions(self.data.cautions, (*notes, *complaints, *self.caveats))

    @functools.cached_property
    def _every(self) -> Samples:
        return self.samples | {
            f"{name} of {label}": draws[..., position]
            for name, draws in self.system_samples.items()
            for position, label in enumerate(system_labels(self.data))
        }

    @functools.cached_property
    def _mixing(self) -> dict[str, diagnostics.Mixing]:
        return {name: diagnostics.mixing(draws) for name, draws in self._every.items()}

    def parameter_draws(self, system: int | None = None) -> Float[np.ndarray, "draws free"]:
        """All draws of the parameters in `free`, with a row for each draw, chain after chain.

        Args:
            system: Where parameters vary, the position of a system in `data.systems`. By default
                the draws are for a new system of the same population.
        """
        own = self.new_system_samples
        if system is not None:
            own = {name: draws[..., system] for name, draws in self.system_samples.items()}
        return np.stack([(self.samples | own)[name].ravel() for name in self.free], axis=1)

    def _one_model(self, purpose: str) -> OneModel:
        whose = " for a typical system" if self.by_system else ""
        caveat = (
            f"For {purpose}, the posterior is reduced to its medians{whose}, which leaves out "
            "its spread. To mean just that, give posterior.model; to carry the spread, use "
            "forecast or posterior.of."
        )
        return OneModel(self.model, self.data, (caveat,))


def medians(posterior: PosteriorRecord) -> Float[np.ndarray, " free"]:
    """Of the free parameters; where one varies between systems, of its typical value."""
    return np.array([np.median(posterior.samples[name]) for name in posterior.free])


def system_labels(data: Histories) -> list[str]:
    """The systems' labels as text, numbered if any two are alike."""
    labels = [str(label) for label in data.systems]
    if len(set(labels)) == len(labels):
        return labels
    return [f"{label} (#{position + 1})" for position, label in enumerate(labels)]
