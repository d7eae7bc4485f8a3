"""One kind of evidence: a model, a fit, a posterior and an average, all as draws of models.

A model's draws are all alike, a fit's follow its likelihood under the default prior, a posterior's
are its own, and an average has some from each of its models. A call that needs a single model
takes `models/one_model.py` instead.
"""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxrepair._display import listing, number
from jaxrepair._precision import Values, is_traced, namespace
from jaxrepair.data.histories import NO_ACTION, Histories
from jaxrepair.errors import ModelError
from jaxrepair.inference.averaging.average_record import AverageRecord, draws_of, thinned
from jaxrepair.inference.averaging.mode_averages import ModeAverage, machine_draws
from jaxrepair.inference.bayes.posterior_record import PosteriorRecord, medians
from jaxrepair.inference.mle.by_mode import fits_by_mode
from jaxrepair.inference.mle.fit_record import FitRecord
from jaxrepair.inference.resampling.parameter_draws import likelihood_draws
from jaxrepair.inference.space import Space
from jaxrepair.inference.wiring import Wiring
from jaxrepair.models.modes.process import Modes, are_independent
from jaxrepair.models.one_model import ModelLike, OneModel, one_model
from jaxrepair.models.parameters import parameters_of
from jaxrepair.models.processes import Process
from jaxrepair.models.simulation.courses import Course
from jaxrepair.models.simulation.policy import Odds, Policies

__all__ = ["Draws", "Evidence", "Family", "evidence_of", "parts_of", "thinned"]


class Draws(NamedTuple):
    """Equally likely draws, model after model."""

    parts: list[tuple[Space, Float[np.ndarray, "draws free"]]]
    warnings: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        return sum(len(values) for _, values in self.parts)

    @property
    def models(self) -> np.ndarray:
        """For each draw, a number that models share if they differ in a frailty at most."""
        accounts = [
            (
                space.model_name,
                space.structure.pm_as_corrective,
                *map(type, space.structure.rules.values()),
            )
            for space, _ in self.parts
        ]
        return np.repeat([*map(accounts.index, accounts)], [len(x) for _, x in self.parts])


class Family(NamedTuple):
    """Draws of models that share one wiring.

    Attributes:
        places: Their positions among all the draws.
        space: That of one of the models, for what all have in common.
    """

    wiring: Wiring
    values: Float[np.ndarray, "draws numbers"]
    places: Int[np.ndarray, " draws"]
    space: Space


@dataclasses.dataclass(frozen=True, eq=False)
class Evidence:
    """A model's free parameters, and what is known of them. `evidence_of` makes one.

    Attributes:
        space, values: The one model that stands for all the draws, and its parameters.
        point_caveats: What a result must say if it uses those values alone.
    """

    space: Space
    values: Float[Values, " free"]
    data: Histories | None = None
    fit: FitRecord | None = None
    posterior: PosteriorRecord | None = None
    average: AverageRecord | None = None
    point_caveats: tuple[str, ...] = ()
    by_mode: ModeAverage | None = None

    @property
    def name(self) -> str:
        return (self.average or self.by_mode or self.space).name

    @property
    def spaces(self) -> list[Space]:
        """Of all the models that the draws come from."""
        return [self.space] if self.average is None else [x.form for x in self.average.drawn_from]

    @property
    def covariate_names(self) -> tuple[str, ...]:
        return tuple(sorted({name for each in self.spaces for name in each.model.covariate_names}))

    @property
    def model(self) -> Process:
        return self.space.model_at(self.values)

    @property
    def is_uncertain(self) -> bool:
        return (self.fit or self.posterior or self.average or self.by_mode) is not None

    @property
    def by_system(self) -> bool:
        return self.posterior is not None and self.posterior.by_system

    @property
    def warnings(self) -> tuple[str, ...]:
        origin = self.fit or self.posterior or self.average or self.by_mode
        return () if origin is None else origin.warnings

    def point(self) -> Draws:
        """The one model that stands for all the draws."""
        return Draws([(self.space, np.asarray(self.values)[None])], self.point_caveats)

    def draws(self, count: int, stream: np.random.Generator) -> Draws:
        """Where parameters vary by system, they are for a new one."""
        if self.average is not None:
            return Draws([(each.form, values) for each, values in draws_of(self.average, count)])
        if self.by_mode is not None:
            return Draws(machine_draws(self.by_mode, count, stream))
        warnings: tuple[str, ...] = ()
        if self.fit is not None:
            values, warnings = likelihood_draws(self.fit, count, stream)
        elif self.posterior is not None:
            values = thinned(self.posterior.parameter_draws(), count)
        else:
            values = np.broadcast_to(self.values, (count, len(self.values)))
        return Draws([(self.space, values)], warnings)

    def repairs(self) -> Odds:
        """The odds of the actions at a failure."""
        return OneModel(self.space.model, self.data).repairs()

    def usual_pm(self) -> str:
        """The label of the preventive action that was done most often."""
        return usual_pm(self.data)

    def course(
        self, policy: Policies, repairs: Odds | None = None
    ) -> tuple[Course, Wiring, tuple[str, ...]]:
        """The course under `policy`, the wiring that goes with it, and its action labels."""
        course, labels, kinds = OneModel(self.space.model, self.data).course(policy, repairs)
        return course, _wiring(self.space, labels, kinds), labels

    def families(
        self, draws: "Draws", policy: Policies, repairs: Odds | None = None
    ) -> tuple[Course, list["Family"], tuple[str, ...]]:
        """As `course`, with the draws gathered by the compiled programs that can follow them."""
        course, labels, kinds = OneModel(self.space.model, self.data).course(policy, repairs)
        families: list[Family] = []
        start = 0
        for space, values in draws.parts:
            wiring, places = _wiring(space, labels, kinds), start + np.arange(len(values))
            new, start = (
                Family(wiring.opened(), wiring.numbers(values), places, space),
                places[-1] + 1,
            )
            for index, old in enumerate(families):
                if old.wiring.runs_with(wiring):
                    values, places = (
                        np.vstack([old.values, new.values]),
                        np.append(old.places, places),
                    )
                    families[index] = old._replace(values=values, places=places)
                    break
            else:
                families.append(new)
        return course, families, labels

    def covariates(
        self, given: Mapping[str, Values] | None
    ) -> tuple[dict[str, Values], tuple[str, ...]]:
        """A value for each covariate, and a warning about those that had to be assumed."""
        names, given = self.covariate_names, dict(given or {})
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


def usual_pm(data: Histories | None) -> str:
    """The action that a plan is for, and whose cost it takes, unless it is told another."""
    if data is None or not any(data.preventive):
        return "pm"
    done = np.asarray(data.action)
    counts = np.bincount(done[done != NO_ACTION], minlength=len(data.actions))
    return data.actions[np.argmax((counts + 1) * np.array(data.preventive))]


def _wiring(space: Space, labels: tuple[str, ...], kinds: tuple[bool, ...]) -> Wiring:
    return dataclasses.replace(space, actions=labels, preventive=kinds).wiring()


def evidence_of(given: ModelLike | Evidence, purpose: str) -> Evidence:
    """`purpose` names the call's result, for messages: "it gives no {purpose}"."""
    if isinstance(given, Evidence):
        return given
    model, data, caveats = one_model(given, purpose, warn=False)
    if isinstance(given, FitRecord):
        return Evidence(given.space, given.solution.values, data, fit=given)
    if isinstance(given, PosteriorRecord):
        return Evidence(given.space, medians(given), data, posterior=given, point_caveats=caveats)
    if isinstance(given, AverageRecord):
        best = given.members[0]
        return Evidence(best.fit.space, best.medians, data, average=given, point_caveats=caveats)
    # A traced setting counts as a parameter, so that no derivative is lost.
    free = tuple(x for x in parameters_of(model) if x.constraint.fitted or is_traced(x.value))
    if wide := [each.name for each in free if np.ndim(each.value)]:
        raise ModelError(f"{wide[0]} holds an array. Give one number, or map with jax.vmap.")
    bounds = tuple((each.constraint.lower, each.constraint.upper) for each in free)
    values = [each.value for each in free]
    space = Space(model, free, bounds, (), (), name="the given model", has_start=True)
    evidence = Evidence(space, namespace(values).asarray(values, float), data)
    if isinstance(given, ModeAverage):
        return dataclasses.replace(evidence, by_mode=given, point_caveats=caveats)
    return evidence


def parts_of(evidence: Evidence, *, together: bool = False) -> dict[str, Evidence] | None:
    """Each mode as evidence of its own, on its own histories; None if there are no modes.

    It is None too if they act on each other, unless `together` says that the caller allows for it.
    For a part's policies see `policies_for`, and for its view of other data `Modes.history`.
    """
    model, data = evidence.space.model, evidence.data
    if not isinstance(model, Modes) or not (together or are_independent(model)):
        return None
    if evidence.by_mode is not None:
        return {mode: evidence_of(x, "parts") for mode, x in evidence.by_mode.modes.items()}
    if evidence.fit is not None:
        return {mode: evidence_of(x, "parts") for mode, x in fits_by_mode(evidence.fit).items()}
    if evidence.average is not None:
        raise ModelError(
            "An average of whole machines cannot be taken apart. Average each mode on its own, "
            'with average("auto", data, modes="own").'
        )
    found = {}
    for mode, (_, space, own, _) in evidence.space.parts.items():
        seen = None if data is None else model.history(data, mode)
        posterior = evidence.posterior
        if posterior is not None and seen is not None:
            names = dict(zip(space.names, np.array(evidence.space.names)[own], strict=True))
            renamed = {
                field: {x: drawn[y] for x, y in names.items() if y in drawn}
                for field in ("samples", "system_samples", "new_system_samples")
                for drawn in [getattr(posterior, field)]
            }
            posterior = dataclasses.replace(posterior, space=space, data=seen, **renamed)  # type: ignore[arg-type]
        values = evidence.values[own]
        found[mode] = dataclasses.replace(
            evidence, space=space, values=values, data=seen, posterior=posterior
        )
    return found
