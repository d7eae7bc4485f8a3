"""DIC, WAIC and leave-one-out cross-validation, all on the scale of AIC: lower is better."""

import dataclasses
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from jaxrepair._display import Result, jsonable, listing
from jaxrepair._precision import float64
from jaxrepair.errors import ModelError
from jaxrepair.inference.bayes.nuts.likelihood import Likelihood, terms_at
from jaxrepair.inference.bayes.posterior_record import PosteriorRecord

if TYPE_CHECKING:
    import pandas as pd

_Reals = Float[np.ndarray, "..."]
_MOST_CELLS = 2**25
_KEYS = ("name", "value", "se", "effective_parameters", "leave_out", "warnings")


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Criterion(Result):
    """An estimate of -2 times the log-density of new data. Compare only those of the same data.

    Attributes:
        se: Its standard error over what is left out; NaN for DIC, which leaves nothing out.
        leave_out: "gap", "system", or None for DIC.
        units: The gaps, by their row in the source, or the systems.
        pointwise: Each unit's share of `value`.
        pareto_k: For LOO, each unit's Pareto shape; above 0.7 its share is not reliable.
    """

    name: str
    value: float
    effective_parameters: float
    warnings: tuple[str, ...]
    se: float = math.nan
    leave_out: str | None = None
    units: tuple[Any, ...] = ()
    pointwise: _Reals | None = None
    pareto_k: _Reals | None = None

    def summary(self) -> str:
        detail = f" (se {self.se:.1f}), leaving out one {self.leave_out}" if self.leave_out else ""
        return (
            f"{self.name} {self.value:.2f}{detail}; "
            f"{self.effective_parameters:.1f} effective parameters"
        )

    def to_dict(self) -> dict[str, Any]:
        return jsonable({key: getattr(self, key) for key in _KEYS})

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        if self.pointwise is None:
            return pd.DataFrame([{key: getattr(self, key) for key in _KEYS[:4]}])
        columns = {"row" if self.leave_out == "gap" else "system": self.units}
        shapes = {} if self.pareto_k is None else {"pareto_k": self.pareto_k}
        return pd.DataFrame({**columns, "value": self.pointwise, **shapes})


def _values(posterior: PosteriorRecord, chosen: np.ndarray) -> _Reals:
    """The chosen draws, with an axis of systems if any parameter varies."""
    columns = [
        draws.reshape(posterior.diverging.size, -1)[chosen]
        for draws in map((posterior.samples | posterior.system_samples).__getitem__, posterior.free)
    ]
    values = np.stack(np.broadcast_arrays(*columns), axis=-1)
    return values if posterior.by_system else values[:, 0]


def _terms(posterior: PosteriorRecord, values: _Reals) -> Iterator[_Reals]:
    """Each row's log-likelihood, for a few draws at a time."""
    likelihood = Likelihood.of(posterior.space, posterior.data)
    step = min(max(2**20 // likelihood.system.size, 1), 250)
    for begin in range(0, len(values), step):
        part = values[begin : begin + step]
        terms = float64(terms_at)(likelihood, part[np.minimum(np.arange(step), len(part) - 1)])
        yield np.asarray(terms)[: len(part), : posterior.data.num_rows]


def pointwise(
    posterior: PosteriorRecord, leave_out: str, most_cells: float = math.inf
) -> tuple[Float[np.ndarray, "draws units"], tuple[Any, ...]]:
    """The log-likelihood of each unit, and their labels. Draws are thinned to fit `most_cells`."""
    data, count = posterior.data, posterior.diverging.size
    if leave_out not in ("gap", "system"):
        raise ModelError(f"leave_out is {leave_out!r}. Choose gap or system.")
    # A row that neither fails nor covers observed time, such as a start, is no observation.
    real = (data.failures > 0) | (np.asarray(data.observed) & (data.gap > 0))
    by_gap = leave_out == "gap"
    units = tuple(np.asarray(data.source_row)[real].tolist() if by_gap else data.systems)
    kept = int(min(count, max(most_cells / len(units), 200)))
    parts = [
        terms[:, real] if by_gap else np.add.reduceat(terms, data.offsets[:-1], axis=1)
        for terms in _terms(posterior, _values(posterior, np.arange(kept) * count // kept))
    ]
    return np.concatenate(parts), units


def dic(posterior: PosteriorRecord) -> Criterion:
    """The plug-in point is the mean on the log or logit scale."""
    values = _values(posterior, np.arange(posterior.diverging.size))
    coordinates = posterior.space.coordinates()
    centre = coordinates.values(np.clip(coordinates.point(values), -690, 690).mean(axis=0))
    every = np.concatenate([values, centre[None]])
    deviance = -2 * np.concatenate([terms.sum(axis=1) for terms in _terms(posterior, every)])
    mean = float(deviance[:-1].mean())
    effective = mean - float(deviance[-1])
    warning = (
        "The posterior's mean fits worse than its typical draw, as on a curved ridge or between "
        "modes, so DIC is not reliable. Use loo()."
    )
    return Criterion("DIC", mean + effective, effective, () if effective > 0 else (warning,))


def waic(posterior: PosteriorRecord, leave_out: str) -> Criterion:
    terms, units = _left_out(posterior, leave_out)
    penalty = terms.var(axis=0, ddof=1)
    doubt = "has a log-likelihood whose variance is over 0.4, so WAIC may be too low. Use loo()."
    found = _log_mean_exp(terms) - penalty
    return _criterion("WAIC", posterior, leave_out, units, terms, found, penalty > 0.4, doubt)


def loo(posterior: PosteriorRecord, leave_out: str) -> Criterion:
    terms, units = _left_out(posterior, leave_out)
    found, shapes = np.empty((2, len(units)))
    for index, column in enumerate(terms.T):
        log_weights, shapes[index] = smooth_weights(-column)
        found[index] = _log_mean_exp(log_weights + column) - _log_mean_exp(log_weights)
    limit = min(0.7, 1 - 1 / math.log10(len(terms)))
    doubt = (
        f"moves the posterior too far for importance sampling (Pareto k over {limit:.2g}), so "
        "LOO may be too low."
    )
    result = _criterion("LOO", posterior, leave_out, units, terms, found, shapes > limit, doubt)
    return dataclasses.replace(result, pareto_k=shapes)


def _left_out(posterior: PosteriorRecord, leave_out: str) -> tuple[_Reals, tuple[Any, ...]]:
    terms, units = pointwise(posterior, leave_out, _MOST_CELLS)
    if len(units) < 2:
        raise ModelError(
            f"The data hold one {leave_out}, so nothing would remain without it. Leave out a "
            "gap, or use dic()."
        )
    return terms, units


def _criterion(
    name: str,
    posterior: PosteriorRecord,
    leave_out: str,
    units: tuple[Any, ...],
    terms: _Reals,
    predicted: _Reals,
    doubtful: np.ndarray,
    doubt: str,
) -> Criterion:
    warnings = []
    if doubtful.any():
        which = listing(unit for unit, bad in zip(units, doubtful, strict=True) if bad)
        warnings.append(f"{'The gap at row' if leave_out == 'gap' else 'System'} {which} {doubt}")
    if len(terms) < posterior.diverging.size:
        warnings.append(f"To save memory, {name} rests on {len(terms):,} of the draws.")
    return Criterion(
        name,
        value=float(-2 * predicted.sum()),
        effective_parameters=float(np.sum(_log_mean_exp(terms) - predicted)),
        warnings=tuple(warnings),
        se=float(2 * math.sqrt(predicted.size) * predicted.std(ddof=1)),
        leave_out=leave_out,
        units=units,
        pointwise=-2 * predicted,
    )


def _log_mean_exp(logs: _Reals) -> _Reals:
    top = logs.max(axis=0)
    return top + np.log(np.mean(np.exp(logs - top), axis=0))


def smooth_weights(log_weights: _Reals) -> tuple[_Reals, float]:
    """The largest weights replaced by quantiles of a fitted Pareto tail, and that tail's shape."""
    log_weights = log_weights - log_weights.max()
    size = math.ceil(min(log_weights.size / 5, 3 * math.sqrt(log_weights.size)))
    order = np.argsort(log_weights)
    edge = math.exp(log_weights[order[-size - 1]])
    excess = np.exp(log_weights[order[-size:]]) - edge
    if excess[-1] <= 0:
        return log_weights, 0.0
    if size < 5 or excess[int(size / 4 + 0.5) - 1] <= 1e-290:
        return log_weights, math.inf
    shape, scale = _pareto(excess)
    quantiles = scale * np.expm1(-shape * np.log1p(-(np.arange(size) + 0.5) / size)) / shape
    log_weights[order[-size:]] = np.minimum(np.log(edge + quantiles), 0.0)
    return log_weights, shape


def _pareto(excess: _Reals) -> tuple[float, float]:
    """Zhang and Stephens' estimate of a Pareto tail's shape and scale, from sorted values."""
    size, points = excess.size, 30 + int(math.sqrt(excess.size))
    quartile = excess[int(size / 4 + 0.5) - 1]
    ratios = 1 / excess[-1] + (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-ratios[:, None] * excess).mean(axis=1)
    profile = size * (np.log(-ratios / shapes) - shapes - 1)
    ratio = np.average(ratios, weights=np.exp(profile - profile.max()))
    shape = float(np.log1p(-ratio * excess).mean())
    # As is customary, ten imagined values draw the shape towards 0.5.
    return (size * shape + 5) / (size + 10), float(-shape / ratio)
