"""One kind of evidence: a model, a fit and a posterior, all as draws of a model's parameters.

A model's draws are all alike, a fit's follow its likelihood under the default prior, and a
posterior's are its own. A call that needs a single model takes `models/one_model.py` instead.
"""

import dataclasses
from collections.abc import Mapping

import numpy as np
from jaxtyping import Float

from jaxrepair._display import listing, number
from jaxrepair._precision import Values, is_traced, namespace
from jaxrepair.data.histories import NO_ACTION, Histories
from jaxrepair.errors import ModelError
from jaxrepair.inference.bayes.posterior_record import PosteriorRecord, medians
from jaxrepair.inference.mle.fit_record import FitRecord
from jaxrepair.inference.resampling.parameter_draws import ParameterDraws, likelihood_draws
from jaxrepair.inference.space import Space
from jaxrepair.inference.wiring import Wiring
from jaxrepair.models.one_model import ModelLike, OneModel, one_model
from jaxrepair.models.parameters import parameters_of
from jaxrepair.models.processes import Process
from jaxrepair.models.simulation.policy import Odds
from jaxrepair.models.simulation.stepping import Course, Policies


@dataclasses.dataclass(frozen=True, eq=False)
class Evidence:
    """A model's free parameters, and what is known of them. `evidence_of` makes one.

    Attributes:
        values: The parameters of the one model that stands for all the draws.
        point_caveats: What a result must say if it uses those values alone.
    """

    space: Space
    values: Float[Values, " free"]
    data: Histories | None = None
    fit: FitRecord | None = None
    posterior: PosteriorRecord | None = None
    point_caveats: tuple[str, ...] = ()

    @property
    def model(self) -> Process:
        return self.space.model_at(self.values)

    @property
    def is_uncertain(self) -> bool:
        return self.fit is not None or self.posterior is not None

    @property
    def by_system(self) -> bool:
        return self.posterior is not None and self.posterior.by_system

    @property
    def warnings(self) -> tuple[str, ...]:
        origin = self.fit or self.posterior
        return () if origin is None else origin.warnings

    def draws(
        self, count: int, stream: np.random.Generator, system: int | None = None
    ) -> ParameterDraws:
        """Equally likely values. Where they vary, for the system at that position or a new one."""
        if self.fit is not None:
            return likelihood_draws(self.fit, count, stream)
        if self.posterior is None:
            return ParameterDraws(np.broadcast_to(self.values, (count, len(self.values))))
        return ParameterDraws(thinned(self.posterior.parameter_draws(system), count))

    def repairs(self) -> Odds:
        """The odds of the actions at a failure."""
        return OneModel(self.space.model, self.data).repairs()

    def usual_pm(self) -> str:
        """The label of the preventive action that was done most often."""
        if self.data is None or not any(self.data.preventive):
            return "pm"
        done = np.asarray(self.data.action)
        counts = np.bincount(done[done != NO_ACTION], minlength=len(self.data.actions))
        return self.data.actions[np.argmax((counts + 1) * np.array(self.data.preventive))]

    def course(
        self, policy: Policies, repairs: Odds | None = None
    ) -> tuple[Course, Wiring, tuple[str, ...]]:
        """The course under `policy`, the wiring that goes with it, and its action labels."""
        course, labels, kinds = OneModel(self.space.model, self.data).course(policy, repairs)
        space = dataclasses.replace(self.space, actions=labels, preventive=kinds)
        return course, space.wiring(), labels

    def covariates(
        self, given: Mapping[str, Values] | None
    ) -> tuple[dict[str, Values], tuple[str, ...]]:
        """A value for each covariate, and a warning about those that had to be assumed."""
        names, given = self.space.model.covariate_names, dict(given or {})
        if unknown := [name for name in given if name not in names]:
            raise ModelError(
                f"The model has no covariate {listing(unknown)}. It has [{listing(names)}]."
            )
        assumed = {name: self._typical(name) for name in names if name not in given}
        shown = listing(f"{name} = {number(value)}" for name, value in assumed.items())
        which = "" if self.data is None else ", the average over the time observed"
        warning = (
            f"This is for a system with {shown}{which}. Give covariates= (--covariate) for another."
        )
        given = {name: namespace(value).asarray(value, float) for name, value in given.items()}
        return assumed | given, (warning,) if assumed else ()

    def _typical(self, covariate: str) -> Values:
        if self.data is None:
            return np.float64(0.0)
        weights = self.data.gap * self.data.observed
        return np.average(self.data.covariates[covariate], weights=weights)


def evidence_of(given: ModelLike | Evidence, purpose: str) -> Evidence:
    """`purpose` names the call's result, for messages: "it gives no {purpose}"."""
    if isinstance(given, Evidence):
        return given
    model, data, caveats = one_model(given, purpose, warn=False)
    if isinstance(given, FitRecord):
        return Evidence(given.space, given.solution.values, data, fit=given)
    if isinstance(given, PosteriorRecord):
        return Evidence(given.space, medians(given), data, posterior=given, point_caveats=caveats)
    # A traced setting counts as a parameter, so that no derivative is lost.
    free = tuple(x for x in parameters_of(model) if x.constraint.fitted or is_traced(x.value))
    if wide := [each.name for each in free if np.ndim(each.value)]:
        raise ModelError(f"{wide[0]} holds an array. Give one number, or map with jax.vmap.")
    bounds = tuple((each.constraint.lower, each.constraint.upper) for each in free)
    values = [each.value for each in free]
    space = Space(model, free, bounds, (), (), name="the given model", has_start=True)
    return Evidence(space, namespace(values).asarray(values, float), data)


def thinned(draws: Float[np.ndarray, "all free"], count: int) -> Float[np.ndarray, "count free"]:
    """Evenly spaced draws, so that all chains take part and systems stay in step."""
    return np.asarray(draws)[np.arange(count) * len(draws) // count]
