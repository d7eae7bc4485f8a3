"""DIC, WAIC and leave-one-out cross-validation, all on the scale of AIC: lower is better."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxrepair._display import Result, Table, listing
from jaxrepair._precision import float64
from jaxrepair.errors import ModelError
from jaxrepair.inference.bayes.nuts.likelihood import Likelihood, terms_at
from jaxrepair.inference.bayes.posterior_record import PosteriorRecord

_Reals = Float[np.ndarray, "..."]
_MOST_CELLS = 2**25
# The customary limits of Vehtari, Gelman and Gabry (2017), past which a unit's share is doubted.
_MOST_VARIANCE, _MOST_PARETO_K = 0.4, 0.7


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class InformationCriterion(Result):
    """An estimate of -2 times the log-density of new data, so lower is better.

    A posterior's `loo`, `waic` and `dic` make one. Compare only those of the same data.

    Attributes:
        name: "LOO", "WAIC" or "DIC".
        value: The criterion, on the scale of AIC.
        effective_parameters: How many parameters the model in effect has.
        se: The standard error of `value`. It is NaN for DIC, which leaves nothing out.
        leave_out: "gap" or "system", or None for DIC.
        units: The gaps, by their rows in the source, or the systems.
        pointwise: Each unit's share of `value`.
        pareto_k: For LOO, each unit's Pareto shape. Above 0.7 its share is not reliable.
        warnings: The units whose shares are in doubt, and other caveats.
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

    _keys = ("name", "value", "se", "effective_parameters", "leave_out")

    def summary(self) -> str:
        detail = f" (se {self.se:.1f}), leaving out one {self.leave_out}" if self.leave_out else ""
        return (
            f"{self.name} {self.value:.2f}{detail}; "
            f"{self.effective_parameters:.1f} effective parameters"
        )

    def _tabulate(self) -> Table:
        if self.pointwise is None:
            return Table({key: [getattr(self, key)] for key in self._keys[:-1]})
        columns = {"row" if self.leave_out == "gap" else "system": self.units}
        shapes = {} if self.pareto_k is None else {"pareto_k": self.pareto_k}
        return Table({**columns, "value": self.pointwise, **shapes})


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


def dic(posterior: PosteriorRecord) -> InformationCriterion:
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
    return InformationCriterion(
        "DIC", mean + effective, effective, () if effective > 0 else (warning,)
    )


def waic(posterior: PosteriorRecord, leave_out: str) -> InformationCriterion:
    terms, units = _left_out(posterior, leave_out)
    penalty = terms.var(axis=0, ddof=1)
    doubt = (
        f"has a log-likelihood whose variance is over {_MOST_VARIANCE}, so WAIC may be too low. "
        "Use loo()."
    )
    found, doubtful = _log_mean_exp(terms) - penalty, penalty > _MOST_VARIANCE
    return _criterion("WAIC", posterior, leave_out, units, terms, found, doubtful, doubt)


def loo(posterior: PosteriorRecord, leave_out: str) -> InformationCriterion:
    terms, units = _left_out(posterior, leave_out)
    found, shapes = np.transpose([_without_one(column) for column in terms.T])
    limit = min(_MOST_PARETO_K, 1 - 1 / math.log10(len(terms)))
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
) -> InformationCriterion:
    warnings = []
    if doubtful.any():
        which = listing(unit for unit, bad in zip(units, doubtful, strict=True) if bad)
        warnings.append(f"{'The gap at row' if leave_out == 'gap' else 'System'} {which} {doubt}")
    if len(terms) < posterior.diverging.size:
        warnings.append(f"To save memory, {name} rests on {len(terms):,} of the draws.")
    return InformationCriterion(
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


def _without_one(terms: Float[np.ndarray, " draws"]) -> tuple[float, float]:
    """A unit's log-density given all the others, and the Pareto shape of its weights."""
    from arviz_stats.base import array_stats

    try:
        with np.errstate(divide="raise", invalid="raise"):
            predicted, shape, _ = array_stats.loo(terms[None])
    except (ValueError, FloatingPointError):
        predicted = shape = math.nan
    if np.isfinite([predicted, shape]).all():
        return float(predicted), float(shape)
    # No tail can be fitted to weights that are too few, all alike, or vastly different.
    return -float(_log_mean_exp(-terms)), math.inf if np.ptp(terms) else 0.0
