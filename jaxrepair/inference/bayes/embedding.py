"""A jaxrepair likelihood inside a NumPyro model of one's own."""

from collections.abc import Mapping
from typing import Any

import numpyro
import numpyro.distributions as dist
from numpyro.distributions import constraints

from jaxrepair._precision import Values, is_traced, require_x64
from jaxrepair.data.histories import Histories
from jaxrepair.errors import ModelError
from jaxrepair.inference.bayes.priors import Prior, choose_priors
from jaxrepair.inference.posing import Bounds, make_space
from jaxrepair.models.dynamics import evaluation
from jaxrepair.models.penalties import penalised_parts
from jaxrepair.models.processes import Process, bind, rows_for


def numpyro_model(
    model: str | Process,
    data: Histories,
    *,
    prior: Mapping[str, Any] | None = None,
    fixed: Mapping[str, Values] | None = None,
    bounds: Bounds | None = None,
    q_max: float | None = None,
    **options: Any,
) -> Process:
    """Sample the free parameters, add the likelihood, and return the model at those values.

    Call it inside a NumPyro model, with x64 on. The sites are the parameters' names,
    "log_likelihood" and any "penalty"; `numpyro.handlers.scope` keeps those of several calls apart.

    Args:
        prior: Distributions by parameter name, as for `sample_posterior`.
        fixed: Parameters by name that your model supplies: numbers, or values that it sampled.
        bounds, q_max, options: As for `fit`.
    """
    require_x64()
    if is_traced(data):
        raise ModelError(
            "The data are traced, but the default priors need their values. Let your model close "
            "over them, or use numpyro.factor with the model's log_prob."
        )
    space = make_space(model, data, fixed=fixed, bounds=bounds, q_max=q_max, **options)
    space, priors = choose_priors(space, rows_for(space.model, data), prior)
    found = space.model_at([_site(name, each) for name, each in priors.items()])
    # Not found.log_prob: NumPyro also calls with plain values, and must get NaN, not an error.
    rows = rows_for(found, data)
    numpyro.factor(
        "log_likelihood", evaluation.log_prob(bind(found, data.actions, data.preventive), rows)
    )
    if space.is_penalised:
        numpyro.factor("penalty", sum(-1.0 * part.penalty() for part in penalised_parts(found)))
    return found


def _site(name: str, prior: Prior) -> Values:
    if not prior.is_cut:
        return numpyro.sample(name, prior.distribution)
    lower, upper = prior.bounds
    support = constraints.interval(lower, upper)
    if upper == float("inf"):
        support = constraints.greater_than(lower)
    elif lower == -float("inf"):
        support = constraints.less_than(upper)
    if is_traced(prior.distribution):
        raise ModelError(
            f"The prior of {name} depends on sampled values and reaches outside "
            f"({lower:g}, {upper:g}), so cutting it would change its weight. Give a distribution "
            "that stays inside."
        )
    value = numpyro.sample(name, dist.ImproperUniform(support, (), ()))
    numpyro.factor(f"{name}_prior", prior.distribution.log_prob(value))
    return value
