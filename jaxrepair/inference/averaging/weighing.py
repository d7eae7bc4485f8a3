"""From a list of models to their posterior weights and draws."""

import dataclasses
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from jaxrepair._compiling import compiled
from jaxrepair._display import counted, listing, number
from jaxrepair._parallel import in_parallel, progress_bar
from jaxrepair._precision import Values, float64
from jaxrepair._random import Seed, random_streams, seed_number
from jaxrepair.data.cautions import with_cautions
from jaxrepair.data.histories import Histories
from jaxrepair.data.observation import from_known_repairs
from jaxrepair.data.spells import mean_gap
from jaxrepair.data.ties import bare_ties, untied
from jaxrepair.errors import ModelError
from jaxrepair.inference.averaging.average_record import Member
from jaxrepair.inference.averaging.average_result import Average
from jaxrepair.inference.averaging.candidates import prior_weights, usual_models
from jaxrepair.inference.averaging.mode_averages import ModeAverage
from jaxrepair.inference.fits import Fit
from jaxrepair.inference.mle.fit_record import own_warnings
from jaxrepair.inference.mle.fitting import check_has_failures, fit_space, same_events
from jaxrepair.inference.resampling.parameter_draws import ParameterDraws, Target
from jaxrepair.inference.space import Space, make_space
from jaxrepair.inference.wiring import Wiring
from jaxrepair.models.baselines import Exponential
from jaxrepair.models.catalogue import outline_of_modes
from jaxrepair.models.dynamics.frailty import GammaFrailty, at_mean_frailty
from jaxrepair.models.dynamics.rows import BLOCK, check_histories
from jaxrepair.models.modes.naming import notes_on_modes
from jaxrepair.models.processes import Process

_DRAWS = 1536
# A model whose rough evidence is this far behind keeps a negligible weight despite that error.
_OUT_OF_REACH = 9.0
# By a model's rough weight, its share of the points that a lone fit would get.
_EFFORT_BY_WEIGHT = ((0.15, 1 / 2), (0.06, 1 / 4), (0.0, 1 / 8))
# With so few failures a likelihood often has no maximum, and the prior still bounds the posterior.
_TOO_FEW_FOR_A_MAXIMUM = 6
# Only a model of this weight brings its own caveats.
_NOTABLE_WEIGHT = 0.2
# A hazard of any form is said to rise if it does so between these multiples of the mean gap.
_YOUNG_AND_OLD = np.array([0.25, 1.5])


def average(
    models: str | Sequence[str | Process | Fit],
    data: Histories,
    *,
    prior: Mapping[str, float] | None = None,
    seed: Seed = 0,
    modes: str | None = None,
    stops: Sequence[str] | None = None,
    **options: Any,
) -> Any:
    """Bayesian averaging over models and their parameters, which have the default prior.

    The result goes to `forecast`, `optimal_period` and every other call that takes a fit.

    Args:
        models: "auto" for those that suit the data, a constant rate among them. Or a list of
            names, models and fits of the same data.
        prior: By name, each model's relative weight before the data. In a list they are equal by
            default. "auto" gives a fifth to a constant rate.
        modes, stops: As in `fit`. Each mode then has an average of its own, in a `ModeAverage`.
        options: Those of `fit`, for the names in a list.

    Returns:
        An `Average`, or with `modes` or `stops` a `ModeAverage`.
    """
    check_histories(data)
    check_has_failures(data)
    seed = seed_number(seed)
    if modes is None and not stops:
        return _average(models, data, prior, seed, options)
    if not all(isinstance(each, str) for each in models):
        raise ModelError("With modes=, give the models by name, since each mode gets its own.")
    outline = outline_of_modes(data, modes, stops)
    seen = {mode: outline.history(data, mode) for mode in outline.modes}
    length = common_length(seen.values(), data)

    def of_mode(mode: str) -> Average:
        return _average(models, seen[mode], prior, seed, options, mode, length)

    own = dict(zip(outline.modes, in_parallel(of_mode, outline.modes), strict=True))
    return by_mode(own, data, outline.acts_on)


def common_length(modes: Iterable[Histories], whole: Histories) -> int:
    """The rows to pad every mode's fits to. Up to a block, that is quicker than compiling."""
    longest = whole.num_rows if whole.num_rows <= BLOCK else max(x.num_rows for x in modes)
    return min(longest, BLOCK)


def by_mode(averages: dict[str, Average], data: Histories, acts_on: str) -> ModeAverage:
    shared = {each.text for each in data.cautions}
    own = [f"{mode}: {x}" for mode, y in averages.items() for x in y.warnings if x not in shared]
    warnings = with_cautions(data.cautions, notes_on_modes(list(averages), data) + own)
    return ModeAverage(averages, data, acts_on, warnings)


def _average(
    models: str | Sequence[str | Process | Fit],
    data: Histories,
    prior: Mapping[str, float] | None,
    seed: int,
    options: dict[str, Any],
    mode: str | None = None,
    as_long_as: int = 0,
) -> Average:
    if isinstance(models, str) and models == "auto":
        if options:
            raise ModelError(
                f"The average of the usual models takes no option {listing(options)}. Leave it "
                "out, or give a list of models."
            )
        kinds = usual_models(data, mode)
        given: list[Space | Fit] = [each.space(data) for each in kinds]
        weights = prior_weights(kinds)
    elif isinstance(models, str) or not models:
        raise ModelError('Give "auto", or a list of models such as ["hpp", "nhpp", "kijima2"].')
    else:
        given = [x if isinstance(x, Fit) else make_space(x, data, **options) for x in models]
        weights = [1.0] * len(given)
    _check_members(given, data)
    if prior is not None:
        weights = _stated_prior(prior, [each.name for each in given])
    fits = in_parallel(
        lambda each: each if isinstance(each, Fit) else fit_space(each, data, as_long_as), given
    )
    return weigh(list(fits), weights, seed, as_long_as)


def _check_members(given: list[Space | Fit], data: Histories) -> None:
    names = [each.name for each in given]
    if len({(x.space if isinstance(x, Fit) else x).model.modes for x in given}) > 1:
        raise ModelError(
            "The models in the list differ in their modes, so their likelihoods are of different "
            "things. Give them all the same modes, or rank them with compare."
        )
    for each in given:
        space = each.space if isinstance(each, Fit) else each
        if isinstance(each, Fit) and not same_events(each.data, data):
            raise ModelError(f"The fit of {each.name} is of other data. Fit it to these.")
        if names.count(each.name) > 1:
            raise ModelError(
                f"Two models in the list are both called {each.name}. Keep one, or tell them "
                "apart by fitting them by name with their options."
            )
        if space.is_large or space.is_penalised:
            raise ModelError(
                f"{each.name} has a penalty or very many parameters, so its evidence cannot be set "
                "against that of other models. Leave it out, and compare it by backtest."
            )


def _stated_prior(prior: Mapping[str, float], names: list[str]) -> list[float]:
    if not isinstance(prior, Mapping) or set(prior) != set(names):
        raise ModelError(f"prior must be a dict with a weight for each of {listing(names, 30)}.")
    if wrong := [name for name in names if not 0 < prior[name] < math.inf]:
        raise ModelError(f"The prior weight of {wrong[0]} is {prior[wrong[0]]}. Give one above 0.")
    return [float(prior[name]) for name in names]


@float64
def weigh(fits: Sequence[Fit], priors: Sequence[float], seed: int, as_long_as: int = 0) -> Average:
    """The average of fits of the same data. Those that have no posterior are left out."""
    data, frail = fits[0].data, any(fit.space.structure.has_frailty for fit in fits)
    forms, starts = [shared_form(fit.space, frail=frail) for fit in fits], fits
    known = data if all(_ignores_repairs(fit) for fit in fits) else from_known_repairs(data)
    if (apart := untied(known)) is not data:
        starts = list(in_parallel(lambda fit: fit_space(fit.space, apart, as_long_as), fits))
    targets = {at: Target(fit, forms[at]) for at, fit in enumerate(starts) if _has_posterior(fit)}
    sampled = _sampled(targets, priors, random_streams(seed, len(fits)))
    kept = [at for at, (_, evidence) in sampled.items() if math.isfinite(evidence)]
    if not kept:
        raise ModelError(
            f"None of the models can describe these data. {' '.join(fits[0].warnings)}"
        )
    before = np.array([priors[at] for at in kept]) / sum(priors[at] for at in kept)
    after = np.log(before) + [sampled[at][1] for at in kept]
    after = np.exp(after - np.logaddexp.reduce(after))
    members, warnings = [], []
    for at, prior, weight in zip(kept, before.tolist(), after.tolist(), strict=True):
        (draws, caveats), evidence = sampled[at]
        signs = _ageing(forms[at], draws, data)
        members.append(Member(fits[at], forms[at], prior, evidence, weight, draws, *signs))
        warnings += [f"{fits[at].name}: {text}" for text in caveats if weight >= _NOTABLE_WEIGHT]
    members.sort(key=lambda each: -each.weight)
    left_out = [fit for at, fit in enumerate(starts) if at not in kept]
    warnings += notes_on_modes(fits[0].space.model.modes, data)
    warnings += _caveats(members, left_out, known, apart)
    return Average(tuple(members), data, with_cautions(data.cautions, warnings))


def _sampled(
    targets: dict[int, Target], priors: Sequence[float], streams: list[np.random.Generator]
) -> dict[int, tuple[ParameterDraws, float]]:
    """Each model's draws and log evidence. One that is far behind gets none, and a rough figure."""
    rough = {at: each.rough_evidence + math.log(priors[at]) for at, each in targets.items()}
    bounded = [each for each in rough.values() if each < math.inf]
    best, total = max(bounded, default=-math.inf), np.logaddexp.reduce(bounded)

    def sample(at: int) -> tuple[ParameterDraws, float]:
        share = math.exp(min(rough[at] - total, 0.0))
        effort = next(effort for least, effort in _EFFORT_BY_WEIGHT if share >= least)
        return targets[at].sample(_DRAWS, streams[at], effort)

    found: dict[int, tuple[ParameterDraws, float]] = {}
    with progress_bar(len(targets), "models", None) as bar:
        # The rough evidence can flatter the leader, so the others are then held against its own.
        while wanted := [x for x in rough if x not in found and rough[x] >= best - _OUT_OF_REACH]:
            for at, result in zip(wanted, in_parallel(sample, wanted), strict=True):
                found[at] = result
                bar.update(1)
            best = max(evidence + math.log(priors[at]) for at, (_, evidence) in found.items())
    none = ParameterDraws(np.zeros((0, 0)))
    return {at: found.get(at, (none, each.rough_evidence)) for at, each in targets.items()}


def _caveats(
    members: list[Member], left_out: list[Fit], known: Histories, apart: Histories
) -> Iterator[str]:
    data = members[0].fit.data
    if known is not data:
        yield (
            f"The average leaves out {counted(int(np.sum(data.observed & ~known.observed)), 'gap')}"
            " that began after a long unobserved stretch, since the last repair before is unknown."
        )
    if apart is not known:
        ties, gap = int(bare_ties(known).sum()), number(float(np.min(apart.gap[apart.failed])))
        yield (
            f"The average gives {counted(ties, 'failure')} that came no time after the previous "
            f"event a gap of {gap}, a quarter of the shortest. If they are duplicates, read with "
            'ties="merge" (--ties).'
        )
    if left_out:
        missed = (
            f"The average leaves out {listing(fit.name for fit in left_out)}, so a better model "
            "may have been missed."
        )
        yield " ".join([missed, *own_warnings(left_out[0])])
    if not any(_is_constant(each.form) for each in members):
        yield (
            "No model in the average has a constant rate, so it overstates the probability of a "
            'rising or a falling hazard. Add "hpp" to the list.'
        )


def _ignores_repairs(fit: Fit) -> bool:
    repairs = [x for x, pm in zip(fit.data.actions, fit.data.preventive, strict=True) if not pm]
    return fit.space.general.is_poisson(repairs, [False] * len(repairs))


def _has_posterior(fit: Fit) -> bool:
    few = fit.data.num_failures < _TOO_FEW_FOR_A_MAXIMUM and not bare_ties(fit.data).any()
    return fit.has_maximum or few


def shared_form(space: Space, *, frail: bool) -> Space:
    """A constant rate as a Weibull, and no frailty as one of no variance, saves compiling."""
    model = space.model
    if type(baseline := space.structure.baselines.get("")) is Exponential:
        model = eqx.tree_at(lambda each: each.baseline, model, baseline.power_law())
    if frail and not space.structure.has_frailty:
        none = GammaFrailty(0.0)
        model = eqx.tree_at(lambda each: each.frailty, model, none, is_leaf=lambda x: x is None)
    return space if model is space.model else dataclasses.replace(space, model=model)


def _is_constant(space: Space) -> bool:
    law = space.structure.power_law
    return law is not None and "shape" not in space.names and law.shape == 1


def _ageing(
    space: Space, draws: Float[np.ndarray, "draws free"], data: Histories
) -> tuple[float, float]:
    """The shares of the draws under which a new system's hazard rises, and falls."""
    if _is_constant(space):
        return 0.0, 0.0
    if not len(draws):
        return math.nan, math.nan
    if (law := space.model_at(draws.T).structure().power_law) is not None:
        slopes = np.asarray(law.shape) - 1
    else:
        ages = _YOUNG_AND_OLD * mean_gap(data)
        covariates = {name: np.mean(data.covariates[name]) for name in space.model.covariate_names}
        slopes = np.asarray(_rise(space.wiring(), draws, ages, covariates))
    return float(np.mean(slopes > 0)), float(np.mean(slopes < 0))


@compiled
def _rise(wiring: Wiring, draws: Values, ages: Values, covariates: dict[str, Values]) -> Array:
    def one(values: Array) -> Array:
        dynamics = at_mean_frailty(wiring.dynamics(values))
        young, old = (dynamics.log_intensity(dynamics.init(), age, covariates) for age in ages)
        return old - young

    return jax.vmap(one)(draws)
