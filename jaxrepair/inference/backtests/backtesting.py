"""Refit at each origin on what was known then, and score what came next."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxrepair._display import counted, listing
from jaxrepair._parallel import progress_bar
from jaxrepair._precision import float64, is_traced
from jaxrepair._random import Seed, random_streams
from jaxrepair.data.histories import Histories
from jaxrepair.data.labels import fold
from jaxrepair.errors import ModelError
from jaxrepair.inference.averaging.average_record import AverageRecord
from jaxrepair.inference.averaging.candidates import candidates, prior_weights, with_frailties
from jaxrepair.inference.backtests.backtest_result import Backtest
from jaxrepair.inference.backtests.crps import Quadrature
from jaxrepair.inference.backtests.origins import Origins
from jaxrepair.inference.backtests.predicting import Belief, estimates, predict
from jaxrepair.inference.backtests.reweighting import Sample, posteriors
from jaxrepair.inference.backtests.scoring import score
from jaxrepair.inference.mle.fit_record import FitRecord
from jaxrepair.inference.mle.fitting import check_has_failures, same_events
from jaxrepair.inference.posing import make_space
from jaxrepair.inference.space import Space
from jaxrepair.models.baselines.exponential import Exponential
from jaxrepair.models.baselines.spline import Spline
from jaxrepair.models.dynamics.rows import check_histories
from jaxrepair.models.parameters import modules_of
from jaxrepair.models.processes import Process

AVERAGE = "average"
_Given = str | Process | FitRecord | AverageRecord


class _Entrant(NamedTuple):
    """A model, or an average of several with their weights before the data at each origin."""

    name: str
    spaces: list[Space]
    priors: Float[np.ndarray, "origins models"]
    is_average: bool = False


@float64
def backtest(
    models: Sequence[_Given],
    data: Histories,
    *,
    first: int | None = None,
    origins: int | None = None,
    plug_in: bool = False,
    seed: Seed = 0,
    **options: Any,
) -> Backtest:
    """Find how well each model would have predicted the log, compared with a constant rate.

    The log is cut at a series of origins. At each one a model learns from what was known then, and
    predicts everything up to the next origin.

    Args:
        models: A list of names, models and fits, as for `compare`. A fit stands for its model and
            options, and is fitted again. The list may also hold "average" or an `Average`, whose
            weights are learnt anew at each origin.
        data: The histories.
        first: How many failures to learn from before the first prediction. By default it is a
            third of all and at least 8, and the log then needs 13.
        origins: The most origins to use. By default every event is one on a log of about 100
            rows, and a long log or a large fleet has as few as 4.
        plug_in: Whether to predict from the estimates alone, and not from the whole posterior.
            An average has no such form.
        seed: A whole number or a JAX key. The same seed gives the same result.
        **options: Those of `fit`, for the names in the list.

    Returns:
        A `Backtest`.

    Example:
        >>> data = jrp.datasets.load("transformers")
        >>> result = jrp.backtest(["kijima2"], data, first=20, plug_in=True)
        >>> result.verdict, result.to_frame()["log_score"].round(1).tolist()
        ('not clearly', [-248.3, -245.4])
    """
    check_histories(data)
    if is_traced(data):
        raise ModelError("backtest cannot run inside jit, vmap or grad. Call it on plain data.")
    check_has_failures(data)
    if not isinstance(models, Sequence) or isinstance(models, str) or not models:
        raise ModelError('Give a list of models, such as ["nhpp", "kijima2", "average"].')
    cuts = Origins.of(data, first, origins)
    entrants = _with_constant_rate(_entrants(models, cuts, options), cuts)
    if plug_in and any(each.is_average for each in entrants):
        raise ModelError(
            "An average is made of posteriors, so it has no plug-in prediction. Leave out either "
            "the average or plug_in (--plug-in)."
        )
    quadrature, found, warnings = Quadrature.of(cuts), {}, _leaks(models)
    frail = any(space.structure.has_frailty for each in entrants for space in each.spaces)
    with progress_bar(len(entrants) * len(cuts), "predictions", None) as bar:
        for each in entrants:
            # Every entrant has the same streams, so its scores do not depend on its company.
            resampling, *streams = random_streams(seed, 1 + len(each.spaces))
            beliefs = _beliefs(each, cuts, plug_in, frail, streams, warnings)
            counting = (bar.update(1) or held for held in beliefs)  # type: ignore[func-returns-value]
            found[each.name] = predict(counting, cuts, quadrature, resampling)
    return score(found, data, cuts, quadrature, random_streams(seed, 1)[0], plug_in, warnings)


def _beliefs(
    entrant: _Entrant,
    origins: Origins,
    plug_in: bool,
    frail: bool,
    streams: list[np.random.Generator],
    warnings: list[str],
) -> Iterator[list[Belief]]:
    name, spaces, priors, _ = entrant
    if plug_in or spaces[0].is_large:
        if not plug_in:
            warnings.append(
                f"{name} has too many parameters to average over, so it predicts from its "
                "estimates alone."
            )
        yield from estimates(spaces[0], origins)
        return
    rough: list[int] = []
    samples = [
        Sample(x, origins, stream, frail=frail, among_others=entrant.is_average)
        for x, stream in zip(spaces, streams, strict=True)
    ]
    yield from posteriors(samples, priors, rough)
    if rough:
        warnings.append(
            f"At {counted(len(rough), 'origin')} few draws of the parameters of {name} were "
            "effective, so its scores are rough. See whether another seed changes them."
        )


def _entrants(
    models: Sequence[_Given], origins: Origins, options: dict[str, Any]
) -> list[_Entrant]:
    found: list[_Entrant] = []
    for index, given in enumerate(models):
        if any(x is given or (isinstance(x, str) and x == given) for x in models[:index]):
            continue
        entrant = _entrant(given, origins, options)
        # Two models of one class have one description, and each needs a row of its own.
        taken = any(each.name == entrant.name for each in found)
        found.append(entrant._replace(name=f"{entrant.name} #{index + 1}") if taken else entrant)
    return found


def _entrant(given: _Given, origins: Origins, options: dict[str, Any]) -> _Entrant:
    if isinstance(given, FitRecord | AverageRecord) and not (
        same_events(given.data, origins.data) and given.data.actions == origins.data.actions
    ):
        raise ModelError(f"In the list, {given.name} is of other data. Give its name or its model.")
    if isinstance(given, AverageRecord):
        # They come in the order of their weights, which the whole log decided.
        members = sorted(given.members, key=lambda each: each.fit.name)
        priors = np.tile([each.prior for each in members], (len(origins), 1))
        return _Entrant(AVERAGE, [each.fit.space for each in members], priors, is_average=True)
    if isinstance(given, str) and fold(given) == AVERAGE:
        if stated := [name for name, value in options.items() if value is not None]:
            raise ModelError(
                f"The average of the usual models takes no option {listing(stated)}. Leave it "
                "out, or backtest the average apart."
            )
        return _usual_average(origins)
    if isinstance(given, FitRecord):
        return _alone(given.space, origins)
    # A spline takes its knots from the data that it is given.
    return _alone(make_space(given, origins.known(0), **options), origins)


def _alone(space: Space, origins: Origins) -> _Entrant:
    return _Entrant(space.name, [space], np.ones((len(origins), 1)))


def _usual_average(origins: Origins) -> _Entrant:
    """At each origin, the models that `average` would have chosen then."""
    chosen = []
    for known in map(origins.known, range(len(origins))):
        kinds = with_frailties(candidates(known), known)
        chosen.append(dict(zip(kinds, prior_weights(kinds), strict=True)))
    every = list(dict.fromkeys(kind for each in chosen for kind in each))
    priors = np.array([[each.get(kind, 0.0) for kind in every] for each in chosen])
    return _Entrant(AVERAGE, [x.space(origins.known(0)) for x in every], priors, is_average=True)


def _with_constant_rate(entrants: list[_Entrant], origins: Origins) -> list[_Entrant]:
    """The constant rate first: one rate for all systems, whatever the options and covariates."""
    for each in entrants:
        space = each.spaces[0]
        if (
            not each.is_average
            and type(space.structure.baselines.get("")) is Exponential
            and space.structure.is_plain
            and space.structure.is_kijima
            and space.names == ("scale",)
            and space.bounds == ((0, np.inf),)
        ):
            return [each, *(other for other in entrants if other is not each)]
    space = make_space("hpp", origins.data, covariates=())
    if any(each.name == space.name for each in entrants):
        space = dataclasses.replace(space, name="hpp (no covariates)")
    return [_alone(space, origins), *entrants]


def _leaks(models: Sequence[_Given]) -> list[str]:
    return [
        f"The fit of {each.name} keeps its spline's knots. If they were placed on the whole log, "
        "that flatters it a little; give the model's name to have them placed on the first part."
        for each in models
        if isinstance(each, FitRecord)
        and any(isinstance(part, Spline) for _, part in modules_of(each.space.model))
    ]
