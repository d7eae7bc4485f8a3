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
    """The best maximum of the likelihood, for all systems pooled, with a verdict on it.

    Args:
        model: A name such as "kijima2", or a model, whose values serve as one more start.
        fixed: Parameters to hold, by name.
        bounds: (lower, upper) by parameter name; None keeps a side as it is.
        q_max: The upper bound of every q, which is otherwise 1.
        options: With a name: `baseline`, a name or a baseline; `pm`, the rule for preventive
            actions, or "same"; `covariates` on the hazard, by default all that the data have;
            `repair_covariates` on the repair's efficiency; `frailty="gamma"`; `initial_age`.
            `modes` gives each part that fails such a model of its own: "own" if a failure acts on
            its mode alone, or "all". `stops` lists "planned" or "retired", to make those modes too.
    """
    return fit_space(
        make_space(model, data, fixed=fixed, bounds=bounds, q_max=q_max, **options), data
    )


@float64
def fit_space(space: Space, data: Histories, as_long_as: int = 0) -> Fit:
    if is_traced(space.model, data):
        raise ModelError("fit cannot run inside jit, vmap or grad. Use maximize there.")
    check_has_failures(data)
    solution = solve_space(space, rows_for(space.model, data), as_long_as)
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
