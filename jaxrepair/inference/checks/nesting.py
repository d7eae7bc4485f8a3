"""Whether one model is a special case of another, and where in its space that case lies."""

import itertools
from typing import NamedTuple

import numpy as np

from jaxrepair.errors import ModelError
from jaxrepair.inference.mle.fit_record import FitRecord
from jaxrepair.models.parameters import Parameter
from jaxrepair.models.processes import Process, rows_for

_MOST_TRIALS = 1024


class Nesting(NamedTuple):
    """How a null model sits in a larger one.

    Attributes:
        on_bound: The larger model's parameters that the null puts on a bound.
        unique: False if some parameter has no effect under the null.
    """

    on_bound: tuple[str, ...]
    unique: bool


def find_nesting(null: FitRecord, fit: FitRecord) -> Nesting | None:
    """Look for values at which `fit`'s model gives every gap the same likelihood as the null's.

    Trying values, instead of knowing the classes, lets this work for a user's own rules.
    """
    # An estimate may sit at a special value by chance, so compare at an ordinary point.
    coordinates = null.space.coordinates().scaled_to(rows_for(null.model, null.data))
    point = coordinates.point(null.solution.values)
    bounded = coordinates.closed_below | coordinates.closed_above
    point = np.where(bounded, point.clip(-1, 0), point) + 0.003 * np.arange(1, point.size + 1)
    ordinary = null.space.model_at(coordinates.values(point))
    target = ordinary.log_prob_terms(null.data)

    space = fit.space
    options = [_candidates(*each, ordinary) for each in zip(space.free, space.bounds, strict=True)]
    matches = []
    for values in itertools.islice(itertools.product(*options), _MOST_TRIALS):
        try:
            terms = space.model_at(np.array(values)).log_prob_terms(fit.data)
        except ModelError:
            continue
        if np.allclose(terms, target, rtol=1e-9, atol=1e-9):
            matches.append(values)
            if len(matches) > 1:
                break
    if not matches:
        return None
    found = zip(space.names, matches[0], space.bounds, strict=True)
    return Nesting(tuple(name for name, x, bounds in found if x in bounds), len(matches) == 1)


def _candidates(parameter: Parameter, bounds: tuple[float, float], null: Process) -> list[float]:
    known = null.params
    if parameter.name in known:
        values = [known[parameter.name]]
    else:
        related = [x for name, x in known.items() if name.partition("[")[0] == parameter.field]
        values = [] if parameter.constraint.per_covariate else related
        # rho = 1 - q is the same efficiency in the other customary form.
        values += [1 - x for name, x in known.items() if {name, parameter.field} == {"q", "rho"}]
        values += [0.0] if parameter.constraint.per_covariate else [1.0, 0.0, *bounds]
    open_ends = (
        ()
        if parameter.constraint.closed
        else (parameter.constraint.lower, parameter.constraint.upper)
    )
    inside = (float(x) for x in values if bounds[0] <= x <= bounds[1] and np.isfinite(x))
    return [x for x in dict.fromkeys(inside) if x not in open_ends]
