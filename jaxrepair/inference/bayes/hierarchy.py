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
    """The posterior of a fleet under minimal repair, in which systems learn from one another.

    Args:
        scenario: 1, own shape and scale; 2, own shape; 3, own scale; 4, both common; 5, shape 1
            and own scale; 6, shape 1 and common scale.
        prior: By default, or with a dict, that of `sample_posterior` with `varying`. "oliveira"
            is the paper's: Gamma shapes and rates, whose constants are Gamma(0.001, 0.001). It
            depends on the unit of time.
        options: As for `fit`, such as `pm` and `covariates`.

    The other arguments are those of `sample_posterior`.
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
