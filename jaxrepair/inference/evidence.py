"""What a decision rests on: a model, a fit or a posterior, seen alike."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxrepair._display import listing, number
from jaxrepair._precision import Values, is_traced, namespace
from jaxrepair.data.histories import NO_ACTION, Histories
from jaxrepair.errors import ModelError
from jaxrepair.inference.fits import Fit, check_usable
from jaxrepair.inference.resampling.parameter_draws import ParameterDraws, likelihood_draws
from jaxrepair.inference.space import Space, Wiring
from jaxrepair.models.parameters import parameters_of
from jaxrepair.models.processes import Process
from jaxrepair.models.simulation.policy import Odds, as_odds
from jaxrepair.models.simulation.simulating import observed_repairs
from jaxrepair.models.simulation.stepping import Course, Policies, plan_course


@dataclasses.dataclass(frozen=True, eq=False)
class Source:
    """A model's free parameters, their values, and what is known of their uncertainty."""

    space: Space
    values: Float[Values, " free"]
    data: Histories | None = None
    fit: Fit | None = None
    posterior: Any = None

    @property
    def model(self) -> Process:
        return self.space.model_at(self.values)

    @property
    def is_uncertain(self) -> bool:
        return self.fit is not None or self.posterior is not None

    @property
    def by_system(self) -> bool:
        return self.posterior is not None and bool(self.posterior.by_system)

    @property
    def warnings(self) -> tuple[str, ...]:
        return () if not self.is_uncertain else tuple((self.fit or self.posterior).warnings)

    def draws(self, count: int, stream: np.random.Generator) -> ParameterDraws:
        if self.fit is not None:
            return likelihood_draws(self.fit, count, stream)
        if self.posterior is None:
            return ParameterDraws(np.broadcast_to(self.values, (count, len(self.values))))
        return ParameterDraws(thinned(self.posterior.parameter_draws(), count))

    def repairs(self) -> Odds:
        """The odds of the actions at a failure."""
        if self.data is not None and np.any(self.data.failed):
            return observed_repairs(self.data)
        return as_odds(self.space.model._default_repairs())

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
        known = ((), ()) if self.data is None else (self.data.actions, self.data.preventive)
        course, labels, kinds = plan_course(policy, repairs or self.repairs(), *known)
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


def source_of(given: Any, purpose: str) -> Source:
    """`purpose` names the result, in the plural, for messages."""
    if isinstance(given, Source):
        return given
    if isinstance(given, Fit):
        check_usable(given, purpose)
        return Source(given._space, given._solution.values, given.data, fit=given)
    if hasattr(given, "parameter_draws"):
        centre = np.median(given.parameter_draws(), axis=0)
        return Source(given._space, centre, given.data, posterior=given)
    if not isinstance(given, Process):
        raise ModelError(
            f"For {purpose}, give a model, a fit or a posterior, not a {type(given).__name__}. "
            "From data, call fit first; from the result of maximize, pass its model."
        )
    # A traced setting counts as a parameter, so that no derivative is lost.
    free = tuple(x for x in parameters_of(given) if x.constraint.fitted or is_traced(x.value))
    if wide := [each.name for each in free if np.ndim(each.value)]:
        raise ModelError(f"{wide[0]} holds an array. Give one number, or map with jax.vmap.")
    bounds = tuple((each.constraint.lower, each.constraint.upper) for each in free)
    values = [each.value for each in free]
    space = Space(given, free, bounds, (), (), name="the given model", has_start=True)
    return Source(space, namespace(values).asarray(values, float))


def thinned(draws: Float[np.ndarray, "all free"], count: int) -> Float[np.ndarray, "count free"]:
    """Evenly spaced draws, so that all chains take part and systems stay in step."""
    return np.asarray(draws)[np.arange(count) * len(draws) // count]
