"""From the arguments of a fit to the space that it searches."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxrepair._display import listing
from jaxrepair._precision import Values, is_traced
from jaxrepair.data.histories import Histories
from jaxrepair.data.labels import FAILURE_WORDS, PM_WORDS, fold
from jaxrepair.errors import ModelError
from jaxrepair.inference.knots import with_knots
from jaxrepair.inference.space import Space
from jaxrepair.models.catalogue import build_model
from jaxrepair.models.modes.naming import FEWEST_FAILURES, modes_in
from jaxrepair.models.one_model import warn_caller
from jaxrepair.models.parameters import (
    Parameter,
    arrays_of,
    match_names,
    names_of,
    parameters_of,
    spread_names,
)
from jaxrepair.models.process_kinds import CustomProcess
from jaxrepair.models.processes import Process

Bounds = Mapping[str, tuple[float | None, float | None]]
# A result holds a square matrix of this side, which takes 200 MB.
_MOST_NUMBERS = 5000
_NAMED_SPACES: dict[Any, Space] = {}


def make_space(
    model: str | Process,
    data: Histories,
    *,
    fixed: Mapping[str, Values] | None = None,
    bounds: Bounds | None = None,
    q_max: float | None = None,
    **options: Any,
) -> Space:
    """The space that `fit` searches, from the same arguments."""
    plain = all(isinstance(x, str | float | int | None) for x in (model, q_max, *options.values()))
    if not plain or fixed or bounds or not isinstance(data, Histories):
        space = _make_space(model, data, fixed or {}, bounds or {}, q_max, options)
    else:
        space = _named_space(model, data, q_max, options)
    if space.lacks_knots:
        return dataclasses.replace(space, model=with_knots(space.model, space.free, data))
    return space


def _named_space(
    model: str | Process, data: Histories, q_max: float | None, options: dict[str, Any]
) -> Space:
    # Building the same named model again would take longer than fitting it.
    key = (model, data.actions, data.preventive, tuple(data.covariates), q_max, *options.items())
    if options.get("modes") or options.get("stops"):
        counts = modes_in(data, options.get("stops"), by_part=options.get("modes") is not None)
        key += tuple((mode, count < FEWEST_FAILURES) for mode, count in counts.items())
    if key not in _NAMED_SPACES:
        if len(_NAMED_SPACES) > 256:
            _NAMED_SPACES.clear()
        _NAMED_SPACES[key] = _make_space(model, data, {}, {}, q_max, options)
    return _NAMED_SPACES[key]


def _make_space(
    model: str | Process,
    data: Histories,
    fixed: Mapping[str, Values],
    bounds: Bounds,
    q_max: float | None,
    options: dict[str, Any],
) -> Space:
    built = build_model(model, data, **options)
    names = names_of(built)
    fixed, bounds = match_names(fixed, names), match_names(bounds, names)
    built = built.with_params(fixed) if fixed else built
    every = parameters_of(built)
    if wide := [each.name for each in every if np.ndim(each.value)]:
        raise ModelError(
            f"{wide[0]} holds an array. Give one number, or map with jax.vmap. To fit an array, "
            "annotate its field as jax.Array, with no default or with an array."
        )
    if is_traced(q_max, bounds):
        raise ModelError("Bounds cannot be traced. Give them as plain numbers.")
    if q_max is not None and not 0 < q_max < math.inf:
        raise ModelError(f"q_max is {q_max}, but must be a finite number above zero.")
    free = tuple(x for x in every if x.constraint.fitted and fixed.keys().isdisjoint(x.names))
    if len(free) > _MOST_NUMBERS:
        raise ModelError(
            f"The model has {len(free):,} free numbers, and at most {_MOST_NUMBERS:,} can be "
            "estimated. Use a smaller one, or train it yourself on the gradient of log_prob."
        )
    bounds = spread_names(bounds, free)
    if unused := sorted(bounds.keys() - {each.name for each in free}):
        raise ModelError(
            f"{unused[0]} is not estimated, so it takes no bounds. Drop one or the other."
        )
    ranges = tuple(_range(each, bounds.get(each.name, (None, None)), q_max) for each in free)
    name = model.strip() if isinstance(model, str) else _describe(built)
    shown = [
        f"{key}={_brief(x)}" for key, x in options.items() if x is not None and key != "covariates"
    ]
    shown += [f"{key}={x:g}" for key, x in fixed.items() if isinstance(x, int | float)]
    space = Space(
        built,
        free,
        ranges,
        data.actions,
        data.preventive,
        name=f"{name} ({', '.join(shown)})" if shown else name,
        has_start=not isinstance(model, str),
        model_name=name,
    )
    _warn_of_what_is_unused(space, q_max)
    return space


def _warn_of_what_is_unused(space: Space, q_max: float | None) -> None:
    for warning in space.undeclared_weights:
        warn_caller(warning)
    known = {*map(fold, space.actions), *FAILURE_WORDS, *PM_WORDS}
    known |= {*map(fold, space.model.modes)}
    structures = (space.structure, *space.structure.parts.values())
    if stray := [label for x in structures for label in x.rules if fold(label) not in known]:
        warn_caller(
            f"The model has a rule for {listing(stray)}, but the data's actions are "
            f"{listing(space.actions)}, so it is never used. Check the label's spelling."
        )
    if q_max not in (None, 1) and any(each.field == "rho" for each in space.free):
        warn_caller(
            "q_max (--q-max) does not widen rho, which stays from 0 to 1. For repairs that do "
            "harm, use kijima1 or kijima2."
        )


def _range(
    parameter: Parameter, given: tuple[float | None, float | None], q_max: float | None
) -> tuple[float, float]:
    constraint = parameter.constraint
    usual = (
        q_max if q_max and constraint.extendable and parameter.field == "q" else constraint.upper
    )
    if not isinstance(given, tuple | list | np.ndarray) or len(given) != 2:
        raise ModelError(f"The bounds of {parameter.name} are {given!r}. Give (lower, upper).")
    lower = constraint.lower if given[0] is None else float(given[0])
    upper = usual if given[1] is None else float(given[1])
    highest = math.inf if constraint.extendable else constraint.upper
    if not constraint.lower <= lower < upper <= highest:
        raise ModelError(
            f"The bounds of {parameter.name} are ({lower:g}, {upper:g}), but must rise and lie "
            f"within ({constraint.lower:g}, {highest:g}). To hold it at one value, use fixed=."
        )
    return lower, upper


def _brief(option: object) -> str:
    """An option as a model's name shows it, which has no room for arrays or modules."""
    is_bulky = any(each.shape for each in arrays_of(option))
    return type(option).__name__ if is_bulky else str(option)


def _describe(model: Process) -> str:
    structure = model.structure()
    if model.modes:
        return f"Modes({', '.join(model.modes)})"
    if isinstance(model, CustomProcess):
        parts: list[object] = [model.dynamics]
    else:
        parts = [structure.baselines[""], *structure.rules.values()]
    return f"{type(model).__name__}({', '.join(type(each).__name__ for each in parts)})"
