"""Oliveira's six scenarios for a fleet of power-law processes, as hierarchical models."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from jaxrepair._checks import check_count
from jaxrepair._random import Seed, seed_number
from jaxrepair.data.histories import Histories
from jaxrepair.data.labels import fold
from jaxrepair.errors import ModelError
from jaxrepair.inference.bayes.conjugate.exact_draws import PowerLawPrior
from jaxrepair.inference.bayes.run_options import RunOptions
from jaxrepair.inference.bayes.sampling import check_fleet, sample_space
from jaxrepair.inference.posing import make_space
from jaxrepair.inference.posteriors import Posterior

# In the paper's order: the words for each, what varies, and what is fixed.
_SCENARIOS: tuple[tuple[str, tuple[str, ...], dict[str, float]], ...] = (
    ("own shape and scale", ("scale", "shape"), {}),
    ("own shape, common scale", ("shape",), {}),
    ("common shape, own scale", ("scale",), {}),
    ("common shape and scale", (), {}),
    ("shape 1, own scale", ("scale",), {"shape": 1.0}),
    ("shape 1, common scale", (), {"shape": 1.0}),
)


def sample_hierarchy(
    data: Histories,
    *,
    scenario: int = 1,
    prior: Mapping[str, Any] | PowerLawPrior | str | None = None,
    draws: int = 1000,
    chains: int = 4,
    warmup: int = 500,
    seed: Seed = 0,
    target_accept: float | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Posterior:
    """Draw from the posterior of a fleet of power-law processes that learn from one another.

    Repairs are minimal, and the scenarios are those of Oliveira (2010). For any other model, use
    `sample_posterior` with `varying`.

    Args:
        data: The histories of a fleet.
        scenario: Which parameters each system has of its own:

            1. The shape and the scale.
            2. The shape.
            3. The scale.
            4. Neither.
            5. The scale, with a shape of 1.
            6. Neither, with a shape of 1.
        prior: As in `sample_posterior`, or "oliveira" for the prior of the thesis. That has Gamma
            shapes and rates whose constants are Gamma(0.001, 0.001), and it depends on the unit
            of time.
        draws, chains, warmup, seed, target_accept, progress: As in `sample_posterior`.
        **options: Those of `fit`, such as `pm` and `covariates`.

    Returns:
        A `Posterior`, whose `system_frame` has each system's own parameters.

    Example:
        >>> fleet = jrp.datasets.load("boeing_three")
        >>> posterior = jrp.sample_hierarchy(fleet, scenario=3, draws=100)
        >>> list(posterior.samples), posterior.system_samples["scale"].shape
        (['scale', 'shape', 'spread[scale]'], (4, 100, 3))
    """
    run = RunOptions(draws, chains, warmup, seed_number(seed), target_accept, progress)
    check_count("scenario", scenario)
    if scenario > len(_SCENARIOS):
        raise ModelError(f"scenario is {scenario}, but they are numbered from 1 to 6.")
    words, varying, fixed = _SCENARIOS[scenario - 1]
    given = dict(options.pop("fixed", None) or {})
    if fixed.keys() & map(fold, given):
        raise ModelError(f"Scenario {scenario} sets the shape to 1. To fix another, take 3 or 4.")
    space = make_space("nhpp", data, fixed=given | fixed, **options)
    space = dataclasses.replace(space, name=f"{space.name}, scenario {scenario} ({words})")
    if not (isinstance(prior, str) and fold(prior) == "oliveira"):
        return sample_space(space, data, prior, varying, run)

    from jaxrepair.inference.bayes.conjugate.gamma_hierarchy import sample_gamma_hierarchy

    if given:
        raise ModelError(
            "The prior oliveira takes no fixed parameters. Leave out one or the other."
        )
    if varying:
        check_fleet(data)
    return sample_gamma_hierarchy(space, data, varying, run)
