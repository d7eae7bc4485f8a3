"""Whether a model is WARA, and whether its parameters lie where the results are verified."""

import math
from typing import NamedTuple

import numpy as np

from jaxrepair._display import listing
from jaxrepair._precision import Values, is_traced, namespace
from jaxrepair.data.labels import PM_WORDS, fold
from jaxrepair.errors import ModelError
from jaxrepair.models.one_model import ModelLike, one_model, warn_caller
from jaxrepair.theory.exact_laws import host, numbers
from jaxrepair.theory.wara.wara_integrals import Unit

_STATIONARY = 1e18  # Repairs enough to forget the start, at any q below 1.
_SHAPES = (0.5, 30.0)
_LONGEST_MEMORY = 1e4
_HIGHEST_POWER = 50.0  # Of an exponential draw, which is an order over the shape.


class Wara(NamedTuple):
    """A model's parameters. `valid` holds the checks that a trace could not make."""

    scale: Values
    unit: Unit
    valid: Values

    def result(self, values: Values, valid: Values = True) -> Values:
        """A trace cannot raise, so what would have been refused becomes NaN."""
        valid = self.valid & valid
        return host(values) * namespace(valid).where(valid, 1.0, np.nan)

    def later(self, repairs: Values) -> Unit:
        return self.unit._replace(repairs=self.unit.repairs + repairs)

    def check_moment(self, order: Values, moment: Values, noise: Values) -> None:
        if is_traced(moment):
            return
        doubtful = ~(noise <= 1e-9 * moment) | (order > _HIGHEST_POWER * self.unit.shape)
        if np.any(doubtful):
            warn_caller(
                f"The moment of order {np.min(order[doubtful]):g} is too high for these "
                "parameters: it may be off by more than one part in 1e9."
            )

    def check_density(self, t: Values) -> None:
        if is_traced(self, t) or self.unit.shape >= 1 or not self.unit.q * self.unit.repairs:
            return
        if np.any((t >= 0) & (t < 1e-6 * self.scale)):
            warn_caller(
                "With a shape below 1, densities are not verified within 1e-6 scales of zero."
            )


def as_wara(model: ModelLike, after: Values, *, of_age: bool = False) -> Wara:
    """The parameters of a model or fit after so many repairs, or a refusal that says why not."""
    structure = one_model(model, "exact laws").model.structure()
    _require(not structure.parts, "it has modes of failure")
    _require(structure.has_age, "it has dynamics of its own")
    repairs = [label for label in structure.rules if fold(label) not in PM_WORDS]
    _require(len(repairs) == 1, f"it has rules for the repairs [{listing(repairs)}], not just one")
    weibull = structure.power_law
    rules = [structure.kijima(label, False) for label in structure.repair_labels]
    if weibull is None or rules[0] is None:
        raise _not_wara("its rule is not Kijima II" if weibull else "its baseline is not Weibull")
    _require(not structure.covariate_names, "it has covariates")
    _require(not structure.has_frailty, "it has a frailty")
    _require(not structure.switches, "it has a second baseline")
    scale, shape, q = (_scalar(value) for value in (weibull.scale, weibull.shape, rules[0].q))

    valid = _require(structure.initial_age == 0, "it has an initial age")
    # Theta has no effect at q = 0 or 1, but it does on the derivative in q.
    if is_traced(q) or q not in (0, 1):
        for _, theta in filter(None, rules):
            valid &= _require(theta == 0, "its rule is not Kijima II")
    if not is_traced(q) and q > 1:
        raise ModelError(
            f"q is {q:g}, but WARA's theory needs a q from 0 to 1. Use simulate for a larger one."
        )
    valid &= (q >= 0) & (q <= 1)

    if after is None:
        # A constant rate has the same intervals at every age.
        settles = (q < 1) | ((shape == 1) & (not of_age))
        if not is_traced(settles) and not settles:
            raise ModelError(
                "With q = 1 (minimal repair) the age grows for ever, so there is no stationary "
                "regime. Give after=, a number of repairs."
            )
        valid, count = valid & settles, namespace(q).where(q < 1, _STATIONARY, 1.0)
    else:
        count = numbers("after", after, least=0, whole=True)
        if count.ndim:
            raise ModelError("after must be one number. For several, loop or use jax.vmap.")
        valid &= (count >= 0) & (count % 1 == 0)
    if not is_traced(shape) and not _SHAPES[0] <= shape <= _SHAPES[1]:
        warn_caller(
            f"The shape {shape:g} is outside the range in which WARA's results are "
            f"verified, {_SHAPES[0]:g} to {_SHAPES[1]:g}. Check them against simulate."
        )
    unit = Unit(shape, q, count[()])
    check_memory(unit)
    return Wara(scale, unit, valid)


def check_memory(unit: Unit) -> None:
    if is_traced(unit) or unit.repairs <= _LONGEST_MEMORY:
        return
    if unit.q > math.exp(-1 / (_LONGEST_MEMORY * unit.shape)):
        warn_caller(
            f"With q = {unit.q:.10g} the age remembers over {_LONGEST_MEMORY:,.0f} repairs, which "
            "is outside the verified range. Correlations may be off by more than 1e-9."
        )


def _scalar(value: Values) -> Values:
    if np.ndim(value):
        raise ModelError("The model's parameters are arrays. For several models use jax.vmap.")
    return namespace(value).asarray(value, float)[()]


def _require(holds: Values, otherwise: str) -> Values:
    if not is_traced(holds) and not np.all(holds):
        raise _not_wara(otherwise)
    return host(holds)


def _not_wara(reason: str) -> ModelError:
    return ModelError(
        f"The model is not WARA: {reason}. The exact theory needs a Weibull baseline with Kijima "
        "II repair, from new. For other models use simulate or next_gap."
    )
