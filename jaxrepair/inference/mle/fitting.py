"""Maximum likelihood with no starting values."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxrepair._precision import float64, is_traced
from jaxrepair.data.cautions import with_cautions
from jaxrepair.data.histories import Histories
from jaxrepair.errors import DataError, ModelError
from jaxrepair.inference.fits import Fit
from jaxrepair.inference.mle.search.programs import solve_space
from jaxrepair.inference.mle.verdicts import explain
from jaxrepair.inference.posing import Bounds, make_space
from jaxrepair.inference.space import Space
from jaxrepair.models.processes import Process, rows_for


def fit(
    model: str | Process,
    data: Histories,
    *,
    fixed: Mapping[str, float] | None = None,
    bounds: Bounds | None = None,
    q_max: float | None = None,
    **options: Any,
) -> Fit:
    """Fit a model to all systems together by maximum likelihood.

    The search is global and needs no starting values. Look at the result's `status` and `warnings`
    before you use its estimates.

    Args:
        model: A name such as "kijima2", or a model, whose values serve as one more start.
        data: The histories.
        fixed: Parameters to hold at given values, by name.
        bounds: A pair (lower, upper) by parameter name. None leaves that side as it is.
        q_max: The upper bound of every `q`, which is otherwise 1. A value above 1 allows repairs
            that do harm.
        **options: These go with a model's name:

            - `baseline` is a name such as "lognormal", or a baseline. The default is the Weibull.
            - `pm` is the rule for preventive actions, as a name or a rule, or "same" for the rule
              of repairs. By default a PM is perfect.
            - `covariates` names those that act on the hazard. The default is all in the data that
              `repair_covariates` does not name.
            - `repair_covariates` names those that act on the efficiency of a repair.
            - `frailty="gamma"` gives each system a level of risk of its own.
            - `initial_age` is the virtual age at time zero.
            - `modes` gives each part that fails a model of its own. It is "own" if a failure acts
              on its own mode alone, and "all" if it acts on every mode.
            - `stops` lists "planned" or "retired", to make modes of those events too.

    Returns:
        A `Fit`.

    Example:
        >>> fit = jrp.fit("kijima2", jrp.datasets.load("transformers"))
        >>> fit.status, round(fit.params["shape"], 2), round(fit.params["q"], 2)
        ('converged', 2.34, 0.38)
    """
    return fit_space(
        make_space(model, data, fixed=fixed, bounds=bounds, q_max=q_max, **options), data
    )


@float64
def fit_space(space: Space, data: Histories, as_long_as: int = 0, form: Space | None = None) -> Fit:
    """`form` is the same model, written so that it shares another's compiled program."""
    if is_traced(space.model, data):
        raise ModelError("fit cannot run inside jit, vmap or grad. Use maximize there.")
    check_has_failures(data)
    solution = solve_space(form or space, rows_for(space.model, data), as_long_as)
    warnings = explain(space, data, solution)
    return Fit(space, data, solution, with_cautions(data.cautions, warnings))


def check_has_failures(data: Histories) -> None:
    if not np.any(data.failures):
        raise DataError(
            f"None of the {data.num_rows} rows is a failure, so there is nothing to fit. If some "
            'labels mean a failure, name them with failures=[...] (--failures), or give "all".'
        )


def same_events(one: Histories, other: Histories) -> bool:
    columns = ("time", "failures", "system", "observed", "resolution")
    return all(np.array_equal(getattr(one, name), getattr(other, name)) for name in columns)
