"""The posterior of any model."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxrepair._precision import float64, is_traced
from jaxrepair._random import Seed, seed_number
from jaxrepair.data.histories import Histories
from jaxrepair.errors import DataError, ModelError
from jaxrepair.inference.bayes.conjugate.exact_draws import (
    PowerLawPrior,
    proper_ages,
    sample_power_law,
)
from jaxrepair.inference.bayes.run_options import RunOptions, caveats_for
from jaxrepair.inference.posing import Bounds, make_space
from jaxrepair.inference.posteriors import Posterior
from jaxrepair.inference.space import Space
from jaxrepair.models.parameters import match_names, names_of, spread_names
from jaxrepair.models.processes import Process, rows_for


def sample_posterior(
    model: str | Process,
    data: Histories,
    *,
    prior: Mapping[str, Any] | PowerLawPrior | str | None = None,
    varying: Sequence[str] = (),
    draws: int = 1000,
    chains: int = 4,
    warmup: int = 500,
    seed: Seed = 0,
    method: str | None = None,
    target_accept: float | None = None,
    progress: bool | None = None,
    fixed: Mapping[str, float] | None = None,
    bounds: Bounds | None = None,
    q_max: float | None = None,
    **options: Any,
) -> Posterior:
    """Draw from the posterior of a model's parameters, by NUTS or for the power law exactly.

    Args:
        model: A name such as "kijima2", or a model.
        data: The histories.
        prior: NumPyro distributions by parameter name, each of which is cut to its parameter's
            range. The other parameters get weakly informative defaults that do not depend on the
            unit of time. For the power law it may also be a `PowerLawPrior` or the name of one.
        varying: The parameters of which each system has its own. On the log or logit scale they
            are normal around a typical value, with the standard deviation `spread[name]`.
        draws: How many draws to keep of each chain.
        chains: How many chains to run.
        warmup: How many iterations each chain spends on tuning, before the draws that are kept.
        seed: A whole number or a JAX key. The same seed gives the same result.
        method: "exact", which is the default with a `PowerLawPrior`, or "nuts".
        target_accept: The acceptance rate that sets the step size. By default it is 0.9, and a
            run that diverges is made again at 0.99.
        progress: Whether to show a bar on standard error. By default it shows on a long run at a
            terminal.
        fixed, bounds, q_max, **options: As in `fit`.

    Returns:
        A `Posterior`. Its `warnings` say if the chains cannot be trusted.

    Example:
        >>> data = jrp.datasets.load("transformers")
        >>> posterior = jrp.sample_posterior("nhpp", data, prior="jeffreys")
        >>> posterior.method, round(posterior.params["shape"], 1)
        ('exact', 1.1)
    """
    run = RunOptions(draws, chains, warmup, seed_number(seed), target_accept, progress)
    space = make_space(model, data, fixed=fixed, bounds=bounds, q_max=q_max, **options)
    return sample_space(space, data, prior, varying, run, method)


def sample_space(
    space: Space,
    data: Histories,
    prior: Mapping[str, Any] | PowerLawPrior | str | None,
    varying: Sequence[str],
    run: RunOptions,
    method: str | None = None,
) -> Posterior:
    if is_traced(space.model, data):
        raise ModelError("Sampling cannot run inside jit, vmap or grad. Use numpyro_model there.")
    if not space.free:
        raise ModelError("Every parameter is fixed, so there is nothing to sample. Free one.")
    if not np.any(data.gap * data.observed):
        raise DataError("No time was observed, so there is nothing to learn from. Check the times.")
    if method not in (None, "exact", "nuts"):
        raise ModelError(f"There is no method {method!r}. Choose exact or nuts.")
    varying = _checked_varying(space, data, varying)
    if isinstance(prior, str):
        prior = PowerLawPrior.named(prior)
    if not isinstance(prior, PowerLawPrior):
        if method == "exact":
            raise ModelError(
                "Exact draws need a PowerLawPrior. Give one, such as prior='jeffreys'."
            )
        return _sample_by_nuts(space, data, prior, varying, run)
    if varying:
        raise ModelError(
            "A PowerLawPrior is for systems that share their parameters. Leave out varying=, or "
            "use sample_hierarchy."
        )
    if method != "nuts":
        caveats = caveats_for(space, data, ages_are_known=True)
        return sample_power_law(space, data, prior, (run.chains, run.draws), run.seed, caveats)
    proper_ages(space, data, prior)
    if not data.num_failures:
        raise ModelError("With no failures this prior needs exact draws. Leave out method=.")
    ranges = tuple((prior.floor * (name == "shape"), math.inf) for name in space.names)
    found = _sample_by_nuts(dataclasses.replace(space, bounds=ranges), data, None, (), run, prior)
    return dataclasses.replace(found, space=space, priors=prior.in_words("shape" in space.names))


def _checked_varying(space: Space, data: Histories, varying: Sequence[str]) -> tuple[str, ...]:
    if not varying:
        return ()
    wanted = dict.fromkeys([varying] if isinstance(varying, str) else varying)
    wanted = match_names(spread_names(wanted, space.free), [*space.names, *names_of(space.model)])
    if held := [name for name in wanted if name not in space.names]:
        raise ModelError(f"{held[0]} is fixed, so it cannot vary. Drop one or the other.")
    check_fleet(data)
    return tuple(name for name in space.names if name in wanted)


def check_fleet(data: Histories) -> None:
    if data.num_systems < 2:
        raise DataError(
            "The data hold one system, so no parameter can vary between systems. Give a fleet, "
            "with a system column, or let all parameters be shared."
        )


@float64
def _sample_by_nuts(
    space: Space,
    data: Histories,
    prior: Mapping[str, Any] | None,
    varying: tuple[str, ...],
    options: RunOptions,
    conjugate: PowerLawPrior | None = None,
) -> Posterior:
    from jaxrepair.inference.bayes.nuts.chains import run_nuts
    from jaxrepair.inference.bayes.nuts.propriety import refuse_improper
    from jaxrepair.inference.bayes.nuts.starts import spread_starts
    from jaxrepair.inference.bayes.nuts.target import make_target
    from jaxrepair.inference.bayes.priors import choose_priors, priors_in_words, spread_name

    space, priors = choose_priors(space, rows_for(space.model, data), prior, varying)
    refuse_improper(space, data, priors)
    target = make_target(space, data, priors, varying, conjugate)
    random = np.random.default_rng(options.seed)
    run = run_nuts(target, spread_starts(target, space, options.chains, random), options)
    values = run.draws.values
    samples = dict(zip(priors, np.moveaxis(values, -1, 0), strict=True))

    words, new = priors_in_words(space, priors), {}
    for name, index in zip(varying, target.varying, strict=True):
        place = target.coordinates.point(values)
        place[..., index] += samples[spread_name(name)] * random.normal(size=place.shape[:2])
        new[name] = target.coordinates.values(np.clip(place, -600, 600))[..., index]
        link = ("standardised", "log", "logit")[int(np.isfinite(space.bounds[index]).sum())]
        words[f"{name} of a system"] = (
            f"normal on the {link} scale, around {name} with the deviation {spread_name(name)}"
        )
    return Posterior(
        space,
        data,
        samples,
        words,
        "nuts",
        run.diverging,
        caveats_for(space, data, ages_are_known=target.known_states is not None),
        system_samples={name: run.draws.own[..., index] for index, name in enumerate(varying)},
        new_system_samples=new,
        energy=run.energy,
    )
