"""What a power law needs of the data, where every action is minimal or perfect. All in NumPy."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxrepair._display import listing
from jaxrepair.data.histories import Histories
from jaxrepair.data.spells import FROM_NEW, cut_spells
from jaxrepair.errors import DataError, ModelError
from jaxrepair.inference.space import Space

_Reals = Float[np.ndarray, "..."]
_CELLS = 2**20


class KnownAges(NamedTuple):
    """The ages at the failures, and the stretches of age that were observed, in `unit`s.

    Attributes:
        unit: The greatest age, so that no power of an age overflows.
        log_end, growth: Of each stretch, ln(end) and ln(end/start).
        weight: How many stretches each entry stands for.
        system: The system of each stretch.
        failures, log_ages: Of each system, the number of failures and Σ ln(age) over them.
    """

    unit: float
    log_end: Float[np.ndarray, " stretches"]
    growth: Float[np.ndarray, " stretches"]
    weight: Float[np.ndarray, " stretches"]
    system: Int[np.ndarray, " stretches"]
    failures: Float[np.ndarray, " systems"]
    log_ages: Float[np.ndarray, " systems"]

    def pooled(self) -> "KnownAges":
        """As for one system, with equal stretches merged."""
        pairs, which = np.unique(self.log_end + 1j * self.growth, return_inverse=True)
        totals = self.failures.sum(keepdims=True), self.log_ages.sum(keepdims=True)
        weight, system = np.bincount(which, self.weight), np.zeros(pairs.size, int)
        return KnownAges(self.unit, pairs.real.copy(), pairs.imag.copy(), weight, system, *totals)

    def exposure(self, shape: _Reals, *, slope: bool = False) -> _Reals:
        """Σ(end^shape - start^shape) in `unit`s, or its derivative, for each shape."""
        flat, step = np.ravel(shape), max(_CELLS // self.log_end.size, 1)
        total = np.empty(flat.size)
        for begin in range(0, flat.size, step):
            shapes = flat[begin : begin + step, None]
            late = np.any(self.growth < FROM_NEW)
            share = -np.expm1(-shapes * self.growth) if late else 1.0
            if slope:
                share = self.log_end * share + self.growth * (1 - share)
            total[begin : begin + step] = (np.exp(shapes * self.log_end) * share) @ self.weight
        return total.reshape(np.shape(shape))

    def log_exposure(self, shape: _Reals) -> _Reals:
        """The logarithm of `exposure`, in the data's own unit of time."""
        return np.log(self.exposure(shape)) + shape * np.log(self.unit)


def known_ages(space: Space, data: Histories) -> KnownAges:
    """Refuses a model that is not a plain power law."""
    renews = np.append(_renewing_actions(space, data), False)[np.asarray(data.action)]
    initial_age = float(np.asarray(space.structure.initial_age))
    spells = cut_spells(data, renews, exact_gaps=True, initial_age=initial_age)
    failed = np.asarray(data.failed)
    at_zero = failed & (spells.age == 0)
    if at_zero.any() and ("shape" in space.names or space.model.params.get("shape", 1) != 1):
        raise DataError(
            f"The posterior is improper: the failure at row {listing(data.source_row[at_zero])} "
            "comes at age zero, where the likelihood is infinite for any shape under 1. Correct "
            'its time, or read the data with ties="merge" (--ties).'
        )
    kept = spells.observed & (spells.end > spells.start)
    if not kept.any():
        raise DataError("No time was observed, so there is nothing to learn from. Check the times.")
    lower, upper, unit = spells.start[kept], spells.end[kept], float(spells.end[kept].max())
    growth = np.log1p((upper - lower) / np.where(lower > 0, lower, upper))
    log_ages = np.log(np.where(failed & ~at_zero, spells.age / unit, 1.0))
    return KnownAges(
        unit,
        np.log(upper / unit),
        np.where(lower > 0, growth, FROM_NEW),
        np.ones(upper.size),
        spells.system[kept],
        np.bincount(data.system, failed, data.num_systems),
        np.bincount(data.system, log_ages, data.num_systems),
    )


def _renewing_actions(space: Space, data: Histories) -> np.ndarray:
    structure = space.structure
    actions = [([x], [kind]) for x, kind in zip(data.actions, data.preventive, strict=True)]
    others = [name for name in space.names if name not in ("scale", "shape")]
    tied = data.resolution is not None and np.any(data.failed & (data.gap == 0))
    obstacles = {
        f"it also has {listing(others)}": others,
        "its baseline is not a Weibull": structure.power_law is None,
        "its scale is fixed": "scale" not in space.names,
        "it has covariates, a frailty or a second baseline": not structure.is_plain,
        "an action is neither minimal nor perfect": not all(
            structure.is_minimal(*each) or structure.renews(*each) for each in actions
        ),
        "it has bounds": any(each != (0, np.inf) for each in space.bounds),
        "some failures have no exact time": data.count is not None or tied,
    }
    if reasons := [reason for reason, applies in obstacles.items() if applies]:
        raise ModelError(
            f"This prior is for the plain power law, and does not suit {space.name} here: "
            f"{reasons[0]}. Choose the model nhpp, or give priors by parameter name."
        )
    return np.array([structure.renews(*each) for each in actions], bool)
