"""Models, baselines and rules by the names that calls and the command line accept."""

import dataclasses
import re
from collections.abc import Sequence
from typing import Any

from jaxrepair._display import listing
from jaxrepair.data.histories import Histories
from jaxrepair.data.labels import fold
from jaxrepair.errors import ModelError
from jaxrepair.models import baselines, policies
from jaxrepair.models.baseline import Baseline
from jaxrepair.models.frailty import GammaFrailty
from jaxrepair.models.kijima import KijimaI, KijimaII, Minimal, MixedKijima, Perfect
from jaxrepair.models.parameters import CORRECTIVE
from jaxrepair.models.policy import Policy
from jaxrepair.models.processes import DecisionDependent, Process, VirtualAge
from jaxrepair.models.rows import check_histories
from jaxrepair.models.rule import Rule
from jaxrepair.models.weibull import Weibull

_RULES: dict[str, type[Rule]] = {
    "nhpp": Minimal,
    "minimal": Minimal,
    "renewal": Perfect,
    "perfect": Perfect,
    "kijima1": KijimaI,
    "kijima2": KijimaII,
    "mixed": MixedKijima,
}
_BASELINES: dict[str, type[Baseline]] = {
    "weibull": Weibull,
    "exponential": baselines.Exponential,
    "loglinear": baselines.LogLinear,
}
_POLICIES: dict[str, Any] = {
    "periodic": policies.Periodic,
    "after": policies.AfterLastStop,
    "times": policies.AtTimes,
    "age": policies.AtAge,
    "intensity": policies.AtIntensity,
    "probability": policies.AtFailureProbability,
    "random": policies.RandomCensoring,
}


def named_rule(name: str) -> Rule:
    if fold(name) not in _RULES:
        raise ModelError(f"There is no model or rule {name!r}. Choose from {listing(_RULES, 30)}.")
    return _RULES[fold(name)]()


def named_baseline(name: str) -> Baseline:
    if fold(name) not in _BASELINES:
        raise ModelError(f"There is no baseline {name!r}. Choose from {listing(_BASELINES, 30)}.")
    return _BASELINES[fold(name)]()


def named_policy(name: str) -> Policy | list[Policy]:
    """'periodic:500', 'times:100,250', or with an action and combined: 'age:80@minor+random:900'."""
    if "+" in (parts := re.sub(r"(?<=\d[eE])\+(?=\d)", "", name)):
        return [_one_policy(part) for part in parts.split("+")]
    return _one_policy(name)


def _one_policy(name: str) -> Policy:
    setting, _, action = name.partition("@")
    kind, _, text = setting.partition(":")
    if fold(kind) not in _POLICIES:
        raise ModelError(
            f"There is no policy {name!r}. Choose from {listing(_POLICIES)}, with a value, as in "
            "periodic:500."
        )
    policy = _POLICIES[fold(kind)]
    try:
        value = [float(x) for x in text.split(",")] if policy is policies.AtTimes else float(text)
    except ValueError:
        raise ModelError(
            f"The policy {name!r} needs a number after the colon, as in periodic:500 or "
            "times:100,250."
        ) from None
    return policy(value, action=action.strip() or "pm")


def component_classes() -> dict[str, type]:
    """Every built-in class that a saved model may name, by its name."""
    classes = (VirtualAge, DecisionDependent, GammaFrailty)
    named = (*_BASELINES.values(), *_RULES.values(), *_POLICIES.values())
    return {each.__name__: each for each in (*classes, *named)}


@dataclasses.dataclass(frozen=True, kw_only=True)
class ModelOptions:
    """The options that turn a model's name into a model; `fit` documents them."""

    baseline: str | Baseline | None = None
    pm: str | Rule | None = None
    covariates: Sequence[str] | None = None
    repair_covariates: Sequence[str] | None = None
    frailty: str | None = None
    initial_age: float | None = None


def build_model(model: str | Process, data: Histories, **options: object) -> Process:
    """The model of this name for these data. A model that is already built is returned as it is."""
    check_histories(data)
    known = [field.name for field in dataclasses.fields(ModelOptions)]
    if unknown := [name for name in options if name not in known]:
        raise ModelError(f"There is no option {listing(unknown)}. A model takes {listing(known)}.")
    chosen = ModelOptions(**options)  # type: ignore[arg-type]
    if isinstance(model, Process):
        if given := [name for name, value in options.items() if value is not None]:
            raise ModelError(
                f"The option {listing(given)} goes with a model's name. Build it into the model "
                "that you pass, or pass a name."
            )
        return model
    if not isinstance(model, str):
        raise ModelError(
            f"{model!r} is not a model. Give a name such as 'kijima2', or a VirtualAge."
        )

    name, baseline = fold(model), chosen.baseline
    if name == "hpp":
        if baseline is not None:
            raise ModelError("hpp has a constant rate, so it takes no baseline. Use nhpp.")
        name, baseline = "nhpp", "exponential"
    if not isinstance(baseline, Baseline):
        baseline = named_baseline(baseline or "weibull")
    decides = name.partition("+")[0] == "decision"
    rule = named_rule(name.partition("+")[2] or "minimal" if decides else name)

    pm, same = chosen.pm, isinstance(chosen.pm, str) and fold(chosen.pm) == "same"
    kinds = list(zip(data.actions, data.preventive, strict=True))
    planned = [label for label, preventive in kinds if preventive]
    rule = rule.for_actions([label for label, pm in kinds if same or not pm] or [CORRECTIVE])
    if isinstance(pm, str) and not same:
        pm = named_rule(pm).for_actions(planned or ["pm"])
    if chosen.frailty is not None and fold(chosen.frailty) != "gamma":
        raise ModelError(f"There is no frailty {chosen.frailty!r}. The one on offer is gamma.")
    on_hazard = data.covariates if chosen.covariates is None else chosen.covariates
    shared: dict = {
        "pm": "same" if same else pm,
        "initial_age": chosen.initial_age or 0.0,
        "effects": dict.fromkeys(covariate_columns(on_hazard, data), 0.0),
        "frailty": None if chosen.frailty is None else GammaFrailty(),
    }
    if decides:
        return DecisionDependent(baseline, baseline, rule, **shared)
    return VirtualAge(baseline, rule, **shared)


def covariate_columns(names: Sequence[str] | dict, data: Histories) -> list[str]:
    """The data's columns for these covariates; a category has one for each level but the first."""
    columns = []
    for name in [names] if isinstance(names, str) else names:
        found = [c for c in data.covariates if fold(name) in (fold(c), fold(c.partition("=")[0]))]
        if not found:
            raise ModelError(
                f"The data have no covariate {name!r}. Name it when reading them, with "
                "covariates=[...] (--covariates)."
            )
        columns += found
    return columns
