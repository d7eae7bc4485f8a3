"""Which models are averaged, for a whole log or for each of its modes."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from jaxrepair._display import listing
from jaxrepair._parallel import in_parallel
from jaxrepair._random import Seed, seed_number
from jaxrepair.data.cautions import with_cautions
from jaxrepair.data.histories import Histories
from jaxrepair.errors import ModelError
from jaxrepair.inference.averaging.average_result import Average
from jaxrepair.inference.averaging.candidates import prior_weights, usual_models
from jaxrepair.inference.averaging.mode_averages import ModeAverage
from jaxrepair.inference.averaging.weighing import weigh
from jaxrepair.inference.fits import Fit
from jaxrepair.inference.mle.fitting import check_has_failures, fit_space, same_events
from jaxrepair.inference.posing import make_space
from jaxrepair.inference.space import Space
from jaxrepair.models.catalogue import outline_of_modes
from jaxrepair.models.dynamics.rows import BLOCK, check_histories
from jaxrepair.models.modes.naming import notes_on_modes
from jaxrepair.models.processes import Process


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
    """Average over several models and their parameters, each model weighted by its probability.

    The parameters have the default prior. You can give the result to `forecast`, `optimal_period`
    and the other calls that work from a model.

    Args:
        models: "auto" for the models that suit the data, or a list of names, models and fits of
            the same data. Keep "hpp" in a list, or the probability of wear is overstated.
        data: The histories.
        prior: The relative weight of every model before the data, by name. By default the models
            of a list are equal, and "auto" gives one fifth to a constant rate.
        seed: A whole number or a JAX key. The same seed gives the same result.
        modes, stops: As in `fit`. Each mode then has an average of its own.
        **options: Those of `fit`, for the names in a list.

    Returns:
        An `Average`, or with `modes` or `stops` a `ModeAverage`.

    Example:
        >>> average = jrp.average("auto", jrp.datasets.load("transformers"))
        >>> average.wear_verdict, round(sum(average.weights.values()), 6)
        ('rising', 1.0)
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
