"""From a list of models to their posterior weights and draws."""

import dataclasses
import math
from collections.abc import Iterator, Sequence

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from jaxrepair._compiling import compiled
from jaxrepair._display import counted, listing, number
from jaxrepair._parallel import in_parallel, progress_bar
from jaxrepair._precision import Values, float64
from jaxrepair._random import random_streams
from jaxrepair.data.cautions import with_cautions
from jaxrepair.data.histories import Histories
from jaxrepair.data.observation import from_known_repairs
from jaxrepair.data.spells import mean_gap
from jaxrepair.data.ties import bare_ties, untied
from jaxrepair.errors import ModelError
from jaxrepair.inference.averaging.average_record import Member
from jaxrepair.inference.averaging.average_result import Average
from jaxrepair.inference.fits import Fit
from jaxrepair.inference.mle.fit_record import own_warnings
from jaxrepair.inference.mle.fitting import fit_space
from jaxrepair.inference.resampling.parameter_draws import ParameterDraws, Target
from jaxrepair.inference.space import Space
from jaxrepair.inference.wiring import Wiring
from jaxrepair.models.baselines import Exponential
from jaxrepair.models.dynamics.frailty import GammaFrailty, at_mean_frailty
from jaxrepair.models.modes.naming import notes_on_modes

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
    if not any(each.form.has_constant_hazard for each in members):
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


def _ageing(
    space: Space, draws: Float[np.ndarray, "draws free"], data: Histories
) -> tuple[float, float]:
    """The shares of the draws under which a new system's hazard rises, and falls."""
    if space.has_constant_hazard:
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
