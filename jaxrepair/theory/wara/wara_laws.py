"""The laws of WARA's ages and intervals, as users call them."""

from typing import Any

import numpy as np

from jaxrepair._precision import Values, float64, is_traced, namespace
from jaxrepair.errors import ModelError
from jaxrepair.models.one_model import warn_caller
from jaxrepair.theory.exact_laws import (
    Statistics,
    check_not_rare,
    condition,
    elementwise,
    numbers,
)
from jaxrepair.theory.wara import wara_integrals as integrals
from jaxrepair.theory.wara.wara_integrals import Unit, law_of
from jaxrepair.theory.wara.wara_model import Wara, as_wara, check_memory

_BLOCK = 64  # For sums over the age alone; double sums go one at a time.


@float64
def age_moment(model: Any, order: Values, after: Values = None) -> Values:
    """E[A^order] for the effective age A. The order need not be whole."""
    wara, order = as_wara(model, after, of_age=True), numbers("order", order, least=0)
    moment = elementwise(integrals.age_moment, (wara.unit,), order, block=1)
    return wara.result(moment * wara.scale**order, order >= 0)


@float64
def age_statistics(model: Any, after: Values = None) -> Statistics:
    """The effective age's mean, variance, coefficient of variation, skewness and kurtosis."""
    wara = as_wara(model, after, of_age=True)
    unit = wara.unit
    if _is_zero_age(unit):
        warn_caller("The age is zero for certain, so it has no cv, skewness or kurtosis.")
        return Statistics(*np.array([0.0, 0.0, np.nan, np.nan, np.nan]))
    moments = wara.result(integrals.moments_before_repair(unit, law_of(unit)))
    return Statistics.from_central(moments, wara.scale * unit.q)


@float64
def age_survival(model: Any, t: Values, after: Values = None) -> Values:
    """P(A > t) for the effective age A."""
    wara = as_wara(model, after, of_age=True)
    return _at_times(integrals.age_survival, wara, numbers("t", t))


@float64
def age_density(model: Any, t: Values, after: Values = None) -> Values:
    """The density of the effective age at t."""
    wara, t = as_wara(model, after, of_age=True), numbers("t", t)
    if _is_zero_age(wara.unit):
        raise ModelError(
            "Before any repair, or with q = 0, the age is zero for certain and has no density. "
            "Use age_survival."
        )
    wara.check_density(t)
    return _at_times(integrals.age_density, wara, t, law_of(wara.later(-1))) / wara.scale


@float64
def interval_moment(model: Any, order: Values, after: Values = None) -> Values:
    """E[X^order] for the interval X after that many repairs. The order need not be whole."""
    wara, order = as_wara(model, after), numbers("order", order, least=0)
    shared = (wara.unit, law_of(wara.unit))
    both = elementwise(integrals.interval_moment, shared, order, block=1)
    wara.check_moment(order, both[..., 0], both[..., 1])
    return wara.result(both[..., 0] * wara.scale**order, order >= 0)


@float64
def interval_statistics(model: Any, after: Values = None) -> Statistics:
    """The interval's mean, variance, coefficient of variation, skewness and kurtosis."""
    wara = as_wara(model, after)
    moments = integrals.interval_moments(wara.unit, law_of(wara.unit))
    return Statistics.from_central(wara.result(moments), wara.scale)


@float64
def interval_survival(model: Any, t: Values, after: Values = None) -> Values:
    """P(X > t) for the interval X after that many repairs."""
    return _at_times(integrals.interval_survival, as_wara(model, after), numbers("t", t))


@float64
def interval_density(model: Any, t: Values, after: Values = None) -> Values:
    """The density at t of the interval after that many repairs."""
    wara, t = as_wara(model, after), numbers("t", t)
    wara.check_density(t)
    return _at_times(integrals.interval_density, wara, t) / wara.scale


@float64
def covariance(model: Any, lag: Values = 1, after: Values = None) -> Values:
    """The covariance of the interval after that many repairs with the one `lag` intervals later."""
    wara = as_wara(model, after)
    return _covariances(wara, lag)[..., 0] * wara.scale**2


@float64
def correlation(model: Any, lag: Values = 1, after: Values = None) -> Values:
    """The correlation of the interval after that many repairs with the one `lag` later."""
    moments = _covariances(as_wara(model, after), lag)
    return moments[..., 0] / (moments[..., 1] * moments[..., 2]) ** 0.5


@float64
def joint_survival(model: Any, first: Values, second: Values, after: Values = None) -> Values:
    """P(X > first, X' > second), for X the interval after that many repairs and X' the next."""
    wara, first = as_wara(model, after), numbers("first", first)
    first = namespace(first).clip(first, 0.0, 1e300)
    joint = _joint(wara, first, np.asarray(np.inf), numbers("second", second))[0]
    return wara.result(joint)


@float64
def conditional_survival(
    model: Any,
    t: Values,
    after: Values = None,
    *,
    shorter_than: Values = None,
    longer_than: Values = None,
) -> Values:
    """P(X' > t), given that the interval X before it was shorter or longer than some value.

    X is the interval after `after` repairs, as in `joint_survival`. With both limits it lay
    between them. The age and the interval after it are dependent, and this accounts for that.
    """
    wara, (lower, upper) = as_wara(model, after), condition(shorter_than, longer_than)
    check_not_rare(_at_times(integrals.interval_survival, wara, lower))
    joint, given = _joint(wara, lower, upper, numbers("t", t))
    if not is_traced(given) and np.any(given < 1e-100):
        check_not_rare(given)
    return wara.result(joint / given, lower < upper)


def _is_zero_age(unit: Unit) -> bool:
    return not is_traced(unit) and bool(unit.q == 0 or unit.repairs == 0)


def _at_times(function: Any, wara: Wara, t: Values, *laws: Any) -> Values:
    shared = (wara.unit, law_of(wara.unit), *laws)
    return wara.result(elementwise(function, shared, _in_scales(wara, t), block=_BLOCK))


def _in_scales(wara: Wara, t: Values) -> Values:
    # An infinite time would make the derivative in the scale NaN.
    xp = namespace(t, wara.scale)
    huge = xp.abs(t) >= 1e300
    return xp.where(huge, t, xp.where(huge, 0.0, t) / wara.scale)


def _joint(wara: Wara, *times: Values) -> tuple[Values, Values]:
    scaled = (_in_scales(wara, t) for t in times)
    shared = (wara.unit, law_of(wara.unit))
    both = elementwise(integrals.joint_probability, shared, *scaled, block=1)
    if not is_traced(both):
        both = np.clip(both, 0.0, 1.0)
    return both[..., 0], both[..., 1]


def _covariances(wara: Wara, lag: Values) -> Values:
    lag = numbers("lag", lag, least=0, whole=True)
    if not is_traced(lag):
        check_memory(wara.later(np.max(lag, initial=0)))
    moments = elementwise(integrals.covariances, (wara.unit,), lag, block=1)
    return wara.result(moments, ((lag >= 0) & (lag % 1 == 0))[..., None])
