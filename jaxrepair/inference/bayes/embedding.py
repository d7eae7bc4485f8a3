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
    """Sample a model's free parameters and add its likelihood, inside a NumPyro model of your own.

    JAX must be in float64. The sites are the parameters' names, "log_likelihood" and any
    "penalty". Use `numpyro.handlers.scope` to keep the sites of several calls apart.

    Args:
        model: A name such as "kijima2", or a model.
        data: The histories. They must not be traced, so let your model close over them.
        prior: Distributions by parameter name, as in `sample_posterior`.
        fixed: The parameters that your model supplies, by name. Each is a number or a value that
            it sampled.
        bounds, q_max, **options: As in `fit`.

    Returns:
        The model at the sampled values.

    Example:
        >>> import jax, numpyro
        >>> jax.config.update("jax_enable_x64", True)
        >>> data = jrp.datasets.load("transformers")
        >>> with numpyro.handlers.trace() as sites, numpyro.handlers.seed(rng_seed=0):
        ...     model = jrp.numpyro_model("renewal", data, fixed={"scale": 200.0})
        >>> list(sites)
        ['shape', 'log_likelihood']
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
