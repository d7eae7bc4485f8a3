"""Models, baselines and rules by the names that calls and the command line accept."""

import dataclasses
import re
from collections.abc import Iterable, Sequence
from typing import Any

from jaxrepair._display import listing
from jaxrepair.data.histories import Histories
from jaxrepair.data.labels import fold
from jaxrepair.errors import ModelError
from jaxrepair.models import baselines, rules
from jaxrepair.models.baselines.baseline import Baseline
from jaxrepair.models.baselines.spline import Spline
from jaxrepair.models.baselines.weibull import Weibull
from jaxrepair.models.dynamics.frailty import GammaFrailty
from jaxrepair.models.dynamics.rows import check_histories
from jaxrepair.models.modes.events import OTHER, PLANNED, RETIRED
from jaxrepair.models.modes.naming import FEWEST_FAILURES, modes_in
from jaxrepair.models.modes.process import Modes, routes
from jaxrepair.models.parameters import CORRECTIVE
from jaxrepair.models.process_kinds import CustomProcess, DecisionDependent, VirtualAge, as_process
from jaxrepair.models.processes import Process
from jaxrepair.models.rules.kijima import KijimaI, KijimaII, Minimal, MixedKijima, Perfect
from jaxrepair.models.rules.rule import Rule
from jaxrepair.models.simulation import policies
from jaxrepair.models.simulation.policy import Policy

# Each rule's class, and the fields that follow its name after colons. A pace may be left out.
_RULES: dict[str, tuple[type[Rule], tuple[str, ...]]] = {
    "nhpp": (Minimal, ()),
    "minimal": (Minimal, ()),
    "renewal": (Perfect, ()),
    "perfect": (Perfect, ()),
    "kijima1": (KijimaI, ()),
    "kijima2": (KijimaII, ()),
    "mixed": (MixedKijima, ()),
    "ara": (rules.ARA, ("memory",)),
    "ari": (rules.ARI, ("memory",)),
    "geometric": (rules.Geometric, ("pace",)),
    "geometric-ara": (rules.GeometricARA, ("memory", "pace")),
    "rollback": (rules.Rollback, ()),
    "quasiperfect": (rules.QuasiPerfect, ()),
    "untouched": (rules.Untouched, ()),
}
_BASELINES: dict[str, Baseline] = {
    "weibull": Weibull(),
    "exponential": baselines.Exponential(),
    "gamma": baselines.Gamma(),
    "lognormal": baselines.LogNormal(),
    "loglogistic": baselines.LogLogistic(),
    "loglinear": baselines.LogLinear(),
    "shifted-weibull": baselines.ShiftedWeibull(),
    "mixture": baselines.Mixture(Weibull(0.5, 2.0), Weibull(2.0, 2.0)),
    "bathtub": baselines.HazardSum(Weibull(2.0, 0.5), Weibull(2.0, 3.0)),
    "spline": Spline(),
}
# Other spellings, among them the names in the R package VAM.
_ALIASES = {
    "abao": "minimal",
    "agan": "perfect",
    "agap": "rollback",
    "qagan": "quasiperfect",
    "g1": "geometric",
    "sum": "bathtub",
    "shifted": "shifted-weibull",
    "weibull3": "shifted-weibull",
}
_POLICIES: dict[str, Any] = {
    "periodic": policies.Periodic,
    "after": policies.AfterLastStop,
    "quiet": policies.AfterLastEvent,
    "times": policies.AtTimes,
    "age": policies.AtAge,
    "intensity": policies.AtIntensity,
    "probability": policies.AtFailureProbability,
    "random": policies.RandomCensoring,
}


def _known_name(name: str, names: Iterable[str]) -> str | None:
    """The one of `names` that is meant; case, spaces, hyphens and underscores do not count."""

    def bare(text: str) -> str:
        return re.sub(r"[-_ ]", "", fold(text))

    wanted = bare(_ALIASES.get(bare(name), name))
    return next((known for known in names if bare(known) == wanted), None)


def named_rule(name: str) -> Rule:
    """'kijima2', 'ara:3', 'ari:inf', 'geometric', 'geometric:sqrt', 'geometric-ara:2:log'."""
    head, *given = map(fold, name.split(":"))
    if (known := _known_name(head, _RULES)) is None:
        offered = [f"{key}:M" if "memory" in has else key for key, (_, has) in _RULES.items()]
        raise ModelError(
            f"There is no model or rule {name!r}. Choose from {listing(offered, 30)}, or as a "
            "model also hpp and decision."
        )
    rule, fields = _RULES[known]
    if len(given) > len(fields):
        takes = f"only a {' and a '.join(fields)}" if fields else "nothing"
        raise ModelError(f"The rule {name!r} has too many settings: {known} takes {takes}.")
    settings: dict[str, Any] = dict(zip(fields, given, strict=False))
    if "memory" in fields:
        try:
            settings["memory"] = float(settings.get("memory", ""))
        except ValueError:
            raise ModelError(
                f"The rule {name!r} needs a memory, in gaps: {known}:1, {known}:2 or {known}:inf."
            ) from None
    return rule(**settings)


def named_baseline(name: str) -> Baseline:
    if (known := _known_name(name, _BASELINES)) is None:
        raise ModelError(f"There is no baseline {name!r}. Choose from {listing(_BASELINES, 30)}.")
    return _BASELINES[known]


def named_policy(name: str) -> Policy | list[Policy]:
    """'periodic:500', 'times:100,250', or with an action and joined: 'age:80@minor+random:900'.

    A mode follows a slash, as in 'periodic:40/belt'.
    """
    if "+" in (parts := re.sub(r"(?<=\d[eE])\+(?=\d)", "", name)):
        return [_one_policy(part) for part in parts.split("+")]
    return _one_policy(name)


def _one_policy(name: str) -> Policy:
    setting, _, action = name.partition("@")
    setting, _, mode = setting.partition("/")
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
    return policy(value, action=action.strip() or "pm", mode=mode.strip() or None)


def component_classes() -> dict[str, type]:
    """Every built-in class that a saved model may name, by its name."""
    classes = (
        *(VirtualAge, DecisionDependent, CustomProcess, GammaFrailty, rules.RepairEffects),
        Modes,
        *map(type, _BASELINES.values()),
        *(rule for rule, _ in _RULES.values()),
        *_POLICIES.values(),
    )
    return {each.__name__: each for each in classes}


@dataclasses.dataclass(frozen=True, kw_only=True)
class ModelOptions:
    """The options that turn a model's name into a model; `fit` documents them."""

    baseline: str | Baseline | None = None
    pm: str | Rule | None = None
    covariates: Sequence[str] | None = None
    repair_covariates: Sequence[str] | None = None
    frailty: str | None = None
    initial_age: float | None = None
    modes: str | None = None
    stops: Sequence[str] | None = None


def build_model(model: str | Process, data: Histories, **options: object) -> Process:
    """The model of this name for these data. A model that is already built is returned as it is."""
    check_histories(data)
    known = [field.name for field in dataclasses.fields(ModelOptions)]
    if unknown := [name for name in options if name not in known]:
        raise ModelError(f"There is no option {listing(unknown)}. A model takes {listing(known)}.")
    chosen = ModelOptions(**options)  # type: ignore[arg-type]
    if isinstance(model := as_process(model), Process):
        if given := [name for name, value in options.items() if value is not None]:
            raise ModelError(
                f"The option {listing(given)} goes with a model's name. Build it into the model "
                "that you pass, or pass a name."
            )
        return model
    if not isinstance(model, str):
        raise ModelError(
            f"A {type(model).__name__} is not a model. Give a name, a VirtualAge, or Dynamics of "
            "your own."
        )

    name, baseline = fold(model), chosen.baseline
    if name == "average":
        raise ModelError(
            'An average is of many models, and this takes one. Use average("auto", data), or '
            "--model average with fit, forecast or plan."
        )
    if chosen.modes is not None or chosen.stops:
        return _with_modes(model, data, chosen)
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
    rule = rule._for_actions([label for label, pm in kinds if same or not pm] or [CORRECTIVE])
    if isinstance(pm, str) and not same:
        pm = named_rule(pm)._for_actions(planned or ["pm"])
    if chosen.frailty is not None and fold(chosen.frailty) != "gamma":
        raise ModelError(f"There is no frailty {chosen.frailty!r}. The one on offer is gamma.")
    on_repair = covariate_columns(chosen.repair_covariates or (), data)
    if on_repair:
        rule = rules.RepairEffects(rule, dict.fromkeys(on_repair, 0.0))
    others = [column for column in data.covariates if column not in on_repair]
    on_hazard = others if chosen.covariates is None else chosen.covariates
    shared: dict = {
        "pm": "same" if same else pm,
        "initial_age": chosen.initial_age or 0.0,
        "effects": dict.fromkeys(covariate_columns(on_hazard, data), 0.0),
        "frailty": None if chosen.frailty is None else GammaFrailty(),
    }
    if decides:
        return DecisionDependent(baseline, baseline, rule, **shared)
    return VirtualAge(baseline, rule, **shared)


def outline_of_modes(data: Histories, modes: str | None, stops: Sequence[str] | None) -> Modes:
    """The modes that these data bear out, with parts that only say what reaches each."""
    any_part = VirtualAge(Weibull(), Minimal())
    return Modes(
        dict.fromkeys(modes_in(data, stops, by_part=modes is not None), any_part),
        acts_on=fold(modes or "own"),
    )


def _with_modes(model: str, data: Histories, chosen: ModelOptions) -> Modes:
    outline, counts = (
        outline_of_modes(data, chosen.modes, chosen.stops),
        modes_in(data, chosen.stops, by_part=chosen.modes is not None),
    )
    options = vars(chosen) | {"modes": None, "stops": None}
    parts = {}
    for name, way in zip(counts, routes(outline, data.actions, data.preventive), strict=True):
        seen = dataclasses.replace(data, actions=way.actions, preventive=way.preventive)
        if name in (OTHER, PLANNED, RETIRED) and counts[name] < FEWEST_FAILURES:
            parts[name] = build_model("hpp", seen, covariates=())
        elif name == RETIRED:
            parts[name] = build_model("nhpp", seen, covariates=chosen.covariates)
        else:
            own = options | {"pm": None} if name == PLANNED else options
            parts[name] = build_model(model, seen, **own)
    return Modes(parts, acts_on=outline.acts_on)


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
