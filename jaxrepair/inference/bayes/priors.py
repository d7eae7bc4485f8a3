"""Priors as NumPyro distributions: the default ones, and the checks of a user's own."""

import collections
import dataclasses
import functools
import inspect
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import constraints, transforms

from jaxrepair._compatibility import enable_x64
from jaxrepair._display import listing
from jaxrepair._precision import is_traced
from jaxrepair.errors import ModelError
from jaxrepair.inference.bayes.default_prior import FREEDOM, DefaultPrior, default_priors
from jaxrepair.inference.space import Space
from jaxrepair.models.dynamics.rows import Rows
from jaxrepair.models.parameters import (
    Constraint,
    match_names,
    names_of,
    spread_names,
)

_Range = tuple[float, float]
_UNCHECKED: dict[str, Any] = {"validate_args": False}
_TYPED = (
    *("Beta", "Cauchy", "Exponential", "Gamma", "HalfCauchy", "HalfNormal", "InverseGamma"),
    *("LogNormal", "LogUniform", "Normal", "StudentT", "Uniform", "Weibull"),
)


class Prior(NamedTuple):
    """A distribution, and the range to which it is cut."""

    distribution: dist.Distribution
    bounds: _Range
    words: str
    is_cut: bool


def spread_name(name: str) -> str:
    return f"spread[{name}]"


def choose_priors(
    space: Space, rows: Rows, given: Mapping[str, Any] | None, varying: Sequence[str] = ()
) -> tuple[Space, dict[str, Prior]]:
    """The prior of each free parameter and then of each spread, and the space that they allow."""
    if not isinstance(given, Mapping | None):
        raise ModelError(
            f"The prior is {given!r}. Give a dict of NumPyro distributions by parameter name."
        )
    names = [*space.names, *map(spread_name, varying)]
    given = spread_names(given or {}, space.free)
    own = match_names(given, [*names, *names_of(space.model)])
    if held := [name for name in own if name not in names]:
        raise ModelError(f"{held[0]} is fixed, so it takes no prior. Drop one or the other.")
    ranges = dict(zip(names, [*space.bounds, *[(0.0, math.inf)] * len(varying)], strict=True))
    # Parameters with the same prior share one object, which a sampler evaluates once for all.
    default = functools.cache(_default)
    priors = {
        each.name: default(law, each.constraint, ranges[each.name])
        for each, law in zip(space.free, default_priors(space, rows), strict=True)
    }
    for name in varying:
        width = 0.5 if _is_pure_factor(space.free[space.names.index(name)].constraint) else 1.0
        priors[spread_name(name)] = Prior(
            dist.HalfNormal(np.float64(width), **_UNCHECKED),
            (0.0, math.inf),
            f"HalfNormal({width:g})",
            is_cut=False,
        )
    checked: dict[tuple[int, _Range], Prior] = {}
    for name, each in own.items():
        if (key := (id(each), ranges[name])) not in checked:
            checked[key] = _checked(name, each, ranges[name])
        priors[name] = checked[key]
    bounds = tuple(priors[name].bounds for name in space.names)
    return dataclasses.replace(space, bounds=bounds), priors


def priors_in_words(space: Space, priors: Mapping[str, Prior]) -> dict[str, str]:
    """By name; an array or a module whose numbers all have one prior is named once."""
    wholes, kinds = {each.name: each.names[0] for each in space.free}, collections.defaultdict(set)
    for name, whole in wholes.items():
        kinds[whole].add(priors[name].words)
    words = {
        wholes[name] if name in wholes and len(kinds[wholes[name]]) == 1 else name: prior.words
        for name, prior in priors.items()
    }
    penalty = {"penalty": "the model's own, subtracted from the logarithm of these priors"}
    return words | (penalty if space.is_penalised else {})


def _is_pure_factor(constraint: Constraint) -> bool:
    one_sided = math.isfinite(constraint.lower) != math.isfinite(constraint.upper)
    return one_sided and not constraint.closed and not constraint.time_power


def _default(law: DefaultPrior, constraint: Constraint, bounds: _Range) -> Prior:
    centre, width = np.array([law.centre, law.width])
    if law.family == "uniform":
        flat = dist.Uniform(*np.array(bounds), **_UNCHECKED)
        return Prior(flat, bounds, f"Uniform({bounds[0]:g}, {bounds[1]:g})", is_cut=False)
    if law.family == "normal":
        distance, words = dist.Normal(centre, width, **_UNCHECKED), f"Normal(0, {width:.4g})"
    elif law.family == "exponential":
        distance = dist.Exponential(1 / width, **_UNCHECKED)
        words = f"Exponential with mean {width:.4g}"
    elif law.family == "log-t":
        log = dist.StudentT(np.float64(FREEDOM), centre, width, **_UNCHECKED)
        distance = dist.TransformedDistribution(log, transforms.ExpTransform(), **_UNCHECKED)
        words = f"its logarithm is StudentT({FREEDOM:g}, ln {math.exp(centre):.4g}, {width:.4g})"
    else:
        distance = dist.LogNormal(centre, width, **_UNCHECKED)
        words = f"LogNormal({centre:.4g}, {width:g})"
    if (law.edge, law.side) != (0, 1):
        edge, side = np.array([law.edge, law.side])
        move = transforms.AffineTransform(edge, side, domain=constraints.positive)
        distance = dist.TransformedDistribution(distance, move, **_UNCHECKED)
        words = f"for the distance from {edge:g}, {words}"
    return _cut(distance, words, (constraint.lower, constraint.upper), bounds)


def _cut(distribution: dist.Distribution, words: str, support: _Range, bounds: _Range) -> Prior:
    kept = max(support[0], bounds[0]), min(support[1], bounds[1])
    if kept != support:
        words += f", cut to ({kept[0]:g}, {kept[1]:g})"
    return Prior(distribution, kept, words, is_cut=kept != support)


def _checked(name: str, given: Any, bounds: _Range) -> Prior:
    if not isinstance(given, dist.Distribution):
        raise ModelError(
            f"The prior of {name} is {given!r}, not a NumPyro distribution. Give one such as "
            "numpyro.distributions.LogNormal(0, 1); to hold a parameter at one value, use fixed=."
        )
    if given.shape() != () or given.is_discrete or isinstance(given, dist.Delta):
        raise ModelError(f"The prior of {name} must be a continuous distribution of one number.")
    support = getattr(given.support, "base_constraint", given.support)
    edges = getattr(support, "lower_bound", -math.inf), getattr(support, "upper_bound", math.inf)
    if is_traced(edges):
        raise ModelError(f"The range of the prior of {name} is traced. Give it as plain numbers.")
    prior = _cut(
        jax.tree.map(_in_float64, given), _words(given), (float(edges[0]), float(edges[1])), bounds
    )
    if not prior.bounds[0] < prior.bounds[1]:
        raise ModelError(
            f"The prior of {name} lies outside its range, ({bounds[0]:g}, {bounds[1]:g}). Change "
            "the prior, or widen the range with q_max= or bounds=."
        )
    flat = isinstance(given, dist.ImproperUniform | dist.MaskedDistribution)
    if flat and math.isinf(prior.bounds[1] - prior.bounds[0]):
        raise ModelError(
            f"The prior of {name} is improper, so the posterior may be too, and a sampler cannot "
            "tell. Give a proper prior, or for the power law a named one such as 'jeffreys'."
        )
    return prior


def _in_float64(leaf: Any) -> Any:
    is_number = not is_traced(leaf) and np.asarray(leaf).dtype.kind in "if"
    return np.asarray(leaf, float) if is_number else leaf


def _arguments(kind: Any) -> list[str]:
    return [x for x in inspect.signature(kind.__init__).parameters if x != "validate_args"][1:]


def _words(given: dist.Distribution) -> str:
    def show(value: Any) -> str:
        if isinstance(value, dist.Distribution):
            return _words(value)
        if isinstance(value, list):
            return f"[{', '.join(map(show, value))}]"
        is_number = not is_traced(value) and np.ndim(value) == 0 and hasattr(value, "__float__")
        return f"{float(value):.6g}" if is_number else type(value).__name__

    names = [x for x in _arguments(type(given)) if x != "support" and hasattr(given, x)]
    if isinstance(given, dist.TransformedDistribution) and "transforms" in names:
        names = ["base_dist", "transforms"]
    return f"{type(given).__name__}({', '.join(show(getattr(given, key)) for key in names)})"


def parse_distribution(text: str) -> dist.Distribution:
    """'Beta(2, 2)', with NumPyro's order of arguments."""
    kinds = {name.lower(): getattr(dist, name) for name in _TYPED}
    match = re.fullmatch(r"\s*(\w+)\s*\((.*)\)\s*", text)
    if match is None or match[1].lower() not in kinds:
        raise ModelError(
            f"{text!r} is not a distribution. Write one such as Beta(2,2), from "
            f"{listing(_TYPED, 20)}."
        )
    kind = kinds[match[1].lower()]
    wanted = _arguments(kind)
    try:
        numbers = np.array(match[2].split(","), float)
        if numbers.size == len(wanted) and np.isfinite(numbers).all():
            with enable_x64(True):
                return kind(*numbers, validate_args=True)
    except ValueError:
        pass
    raise ModelError(f"{text!r} needs valid numbers for {kind.__name__}({', '.join(wanted)}).")
