"""A fit for each group of assets, and whether the groups differ."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxrepair._checks import check_level
from jaxrepair._display import counted, listing, number
from jaxrepair._precision import float64
from jaxrepair._random import Seed, seed_number
from jaxrepair.data.cautions import with_cautions
from jaxrepair.data.histories import NO_GROUP, Histories
from jaxrepair.data.stops import pooled
from jaxrepair.errors import DataError, ModelError
from jaxrepair.inference.checks.hypotheses import SIGNIFICANT, chi_square_tail
from jaxrepair.inference.checks.sequential import FEWEST_DRAWS, USUAL_DRAWS, Stopping
from jaxrepair.inference.evidence import evidence_of
from jaxrepair.inference.fits import Fit
from jaxrepair.inference.groups.curves import differences
from jaxrepair.inference.groups.group_result import GroupComparison
from jaxrepair.inference.groups.sharing import joint_maximum
from jaxrepair.inference.groups.shuffling import group_test
from jaxrepair.inference.mle.fit_record import check_usable, own_warnings
from jaxrepair.inference.mle.fitting import fit_space
from jaxrepair.inference.nonparametric.mean_cumulative import mcf
from jaxrepair.inference.posing import make_space
from jaxrepair.inference.space import Space
from jaxrepair.models.dynamics.rows import check_histories
from jaxrepair.models.one_model import Estimated, ModelLike, one_model
from jaxrepair.models.parameters import match_names, names_of, spread_names

_PURPOSE = "comparison of groups"
_Groups = dict[str, Histories]


@float64
def compare_groups(
    model: str | ModelLike,
    data: Histories | None = None,
    *,
    shared: Sequence[str] | str = (),
    level: float = 0.95,
    draws: int | None = None,
    most_draws: int = USUAL_DRAWS,
    seed: Seed = 0,
    **options: Any,
) -> GroupComparison:
    """Fit a model to each group of assets, test their difference, and compare their curves.

    The likelihood ratio is set against those of other divisions of the same systems, so systems
    that differ within their groups do not pass for groups that differ.

    Args:
        model: A name or a model, as in `fit`. A fit, a posterior or an average stands for its
            leading model, which is fitted again.
        data: Histories that were read with a group column. By default they are those that `model`
            was fitted to.
        shared: The parameters that have one value for all groups, such as "shape" or "q".
        level: The confidence level of the bands around the mean cumulative functions.
        draws: How many divisions to try, at least 19. By default the test stops once its verdict
            at the 5% level is clear. If the fleet has no more divisions than the test may draw,
            it tries them all.
        most_draws: The limit on the draws when `draws` is not given.
        seed: A whole number or a JAX key. The same seed gives the same result.
        **options: Those of `fit`, for a model that is not fitted yet.

    Returns:
        A `GroupComparison`.

    Example:
        >>> wear = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.KijimaII(0.5))
        >>> log = jrp.simulate(wear, systems=10, until=500.0).to_frame()
        >>> log["site"] = np.where(log["system"] <= 5, "North", "South")
        >>> log.loc[log["site"] == "South", "time"] *= 2
        >>> data = jrp.read(log, columns={"group": "site"})
        >>> jrp.compare_groups("kijima2", data).differ
        True
    """
    check_level(level)
    stopping, seed = Stopping.of(draws, most_draws, FEWEST_DRAWS), seed_number(seed)
    space, data = _space_and_data(model, data, options)
    shared = _shared_names(space, [shared] if isinstance(shared, str) else shared)
    groups = _split(data)
    warnings = (
        []
        if NO_GROUP not in (data.groups or ())
        else [f"Left out {counted((data.groups or ()).count(NO_GROUP), 'system')} with no group."]
    )
    separate = {name: fit_space(space, x) for name, x in groups.items() if x.num_failures}
    fits, loose = separate, {name for name, fit in separate.items() if not fit.has_maximum}
    if shared:
        fits, errors, said = _sharing(space, _of(data, groups), separate, shared)
        warnings += said
        loose = {name for name, fit in fits.items() if not fit.has_maximum}
    else:
        errors = {name: {x: fit.se[x] for x in space.names} for name, fit in fits.items()}
    tested = {name: each for name, each in groups.items() if name not in loose}
    common = fit_space(space, _of(data, tested if len(tested) > 1 else groups))
    check_usable(common, _PURPOSE)
    used = [fit for name, fit in fits.items() if name in tested]
    test = group_test(common, used, tested, shared, stopping, seed) if len(tested) > 1 else None
    if loose:
        warnings.append(f"The test leaves out {listing(sorted(loose))}, for lack of a maximum.")
    curves = {name: mcf(each, level=level) for name, each in groups.items()}
    reference = max(groups, key=lambda name: groups[name].num_systems)
    return GroupComparison(
        name=space.name,
        shared=shared,
        fits=fits | {name: _as_conditional(fit, shared) for name, fit in fits.items() if shared},
        se=errors,
        pooled=common,
        loglik=sum(fit.loglik for fit in used),
        test=test,
        mcf=curves,
        reference=reference,
        level=level,
        warnings=with_cautions(data.cautions, [*warnings, *_by_group(fits), *_lone(groups)]),
        _groups=groups,
        _difference=differences(groups, curves, reference, level),
    )


def _space_and_data(
    model: str | ModelLike, data: Histories | None, options: dict[str, Any]
) -> tuple[Space, Histories]:
    if isinstance(model, Estimated):
        if options:
            raise ModelError(f"The model is fitted already, so leave out {listing(options)}.")
        evidence = evidence_of(model, _PURPOSE)
        space, data = evidence.space, evidence.data if data is None else data
    if data is None:
        raise ModelError("Give the data too, as in compare_groups('nhpp', data).")
    check_histories(data)
    if not isinstance(model, Estimated):
        given = model if isinstance(model, str) else one_model(model, _PURPOSE).model
        space = make_space(given, data, **options)
    data = data if space.model.modes else pooled(data)
    return dataclasses.replace(space, actions=data.actions, preventive=data.preventive), data


def _shared_names(space: Space, shared: Sequence[str]) -> tuple[str, ...]:
    if space.is_large or (shared and space.is_penalised):
        raise ModelError(
            "Groups cannot be compared under a network or a very large model, nor share the "
            "parameters of a penalised one. Choose a simpler model."
        )
    # "q" stands for q[failure] and q[pm], and "shape" for that of every mode.
    spelled = (
        [each for each in space.names if each.startswith(f"{name}[")] or [name] for name in shared
    )
    named = match_names({name: None for some in spelled for name in some}, names_of(space.model))
    chosen = spread_names(named, space.free)
    if fixed := [name for name in chosen if name not in space.names]:
        raise ModelError(f"{fixed[0]} is not estimated, so it is the same in all groups already.")
    if len(chosen) == len(space.names):
        raise ModelError("With every parameter shared the groups cannot differ. Share fewer.")
    return tuple(name for name in space.names if name in chosen)


def _split(data: Histories) -> _Groups:
    if data.groups is None:
        raise DataError(
            'These data have no groups. Name the column with columns={"group": "NAME"} '
            "(--group-column NAME); it may be in the list of assets."
        )
    members: dict[str, list[int]] = {}
    for index, label in enumerate(data.groups):
        members.setdefault(label, []).append(index)
    members.pop(NO_GROUP, None)
    if len(members) < 2:
        raise DataError(
            f"A comparison needs two groups, but the data have {listing(members) or 'none'}. "
            "Name another column with --group-column, or keep more systems."
        )
    return {label: data.select(chosen) for label, chosen in members.items()}


def _of(data: Histories, groups: _Groups) -> Histories:
    """The systems of these groups."""
    chosen = [index for index, label in enumerate(data.groups or ()) if label in groups]
    return data if len(chosen) == data.num_systems else data.select(chosen)


def _sharing(
    space: Space, data: Histories, separate: dict[str, Fit], shared: tuple[str, ...]
) -> tuple[dict[str, Fit], dict[str, dict[str, float]], list[str]]:
    """The fits at the joint maximum, their standard errors, and the warnings."""
    own = sorted(separate.values(), key=lambda fit: -fit.data.num_failures)
    starts = np.nan_to_num([fit.solution.values for fit in (fit_space(space, data), *own)])
    joint = joint_maximum(space, [fit.data for fit in separate.values()], shared, starts)
    held = space.holding(dict(zip(shared, joint.values.tolist(), strict=True)))
    fits = {name: fit_space(held, fit.data) for name, fit in separate.items()}
    errors = {
        name: dict(zip(space.names, row, strict=True))
        for name, row in zip(separate, joint.errors.tolist(), strict=True)
    }
    first, warnings = next(iter(errors.values())), []
    for name, value, on_bound in zip(shared, joint.values, joint.on_bound, strict=True):
        if on_bound:
            warnings.append(f"The shared {name} is on its bound, {value:g}, and so has no error.")
        elif np.isnan(first[name]):
            warnings.append(f"The data cannot determine the shared {name}. Share other parameters.")
    gain = 2 * sum(separate[name].loglik - fit.loglik for name, fit in fits.items())
    p_value = chi_square_tail(gain, len(shared) * (len(fits) - 1)) if len(fits) > 1 else 1.0
    if np.isfinite(gain) and p_value <= SIGNIFICANT:
        warnings.append(
            f"The groups fit better without sharing {listing(shared)} (p = {number(p_value, 2)}, "
            "if the systems of each group are alike)."
        )
    return fits, errors, warnings


def _as_conditional(fit: Fit, shared: tuple[str, ...]) -> Fit:
    warning = (
        f"This fit holds {listing(shared)} at the estimate from all groups, so its own errors and "
        "intervals leave out the uncertainty of that."
    )
    return dataclasses.replace(fit, warnings=(*fit.warnings, warning))


def _by_group(fits: dict[str, Fit]) -> Iterator[str]:
    """Each of the fits' warnings once, with the groups that have it unless all do."""
    groups: dict[str, list[str]] = {}
    for name, fit in fits.items():
        for warning in own_warnings(fit):
            groups.setdefault(warning, []).append(name)
    for warning, names in groups.items():
        yield warning if len(names) == len(fits) > 1 else f"For {listing(names)}: {warning}"


def _lone(groups: _Groups) -> list[str]:
    lone = [name for name, data in groups.items() if data.num_systems == 1]
    text = f"One system shows no spread, so there is no band for a difference of {listing(lone)}."
    return [text] if lone else []
