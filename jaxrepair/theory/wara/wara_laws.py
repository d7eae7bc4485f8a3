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
    """Compute a moment of the virtual age just after a repair.

    Args:
        model: A WARA model, or a fit of one.
        order: The power, which is 0 or more and need not be whole. It may be an array.
        after: The number of repairs so far, or None for the stationary regime.

    Returns:
        The expected value of the age to that power.

    Example:
        >>> model = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.KijimaII(0.5))
        >>> print(jrp.wara.age_moment(model, 1).round(1))
        50.1
    """
    wara, order = as_wara(model, after, of_age=True), numbers("order", order, least=0)
    moment = elementwise(integrals.age_moment, (wara.unit,), order, block=1)
    return wara.result(moment * wara.scale**order, order >= 0)


@float64
def age_statistics(model: Any, after: Values = None) -> Statistics:
    """Summarise the distribution of the virtual age just after a repair.

    Args:
        model: A WARA model, or a fit of one.
        after: The number of repairs so far, or None for the stationary regime.

    Returns:
        A `Statistics`, with the mean, variance, coefficient of variation, skewness and kurtosis.

    Example:
        >>> model = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.KijimaII(0.5))
        >>> print(jrp.wara.age_statistics(model).cv.round(3))
        0.331
    """
    wara = as_wara(model, after, of_age=True)
    unit = wara.unit
    if _is_zero_age(unit):
        warn_caller("The age is zero for certain, so it has no cv, skewness or kurtosis.")
        return Statistics(*np.array([0.0, 0.0, np.nan, np.nan, np.nan]))
    moments = wara.result(integrals.moments_before_repair(unit, law_of(unit)))
    return Statistics.from_central(moments, wara.scale * unit.q)


@float64
def age_survival(model: Any, t: Values, after: Values = None) -> Values:
    """Compute the probability that the virtual age just after a repair exceeds `t`.

    Args:
        model: A WARA model, or a fit of one.
        t: An age, or an array of them.
        after: The number of repairs so far, or None for the stationary regime.

    Returns:
        The probabilities, in the shape of `t`.

    Example:
        >>> model = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.KijimaII(0.5))
        >>> print(jrp.wara.age_survival(model, 50.0).round(3))
        0.463
    """
    wara = as_wara(model, after, of_age=True)
    return _at_times(integrals.age_survival, wara, numbers("t", t))


@float64
def age_density(model: Any, t: Values, after: Values = None) -> Values:
    """Compute the density of the virtual age just after a repair.

    Args:
        model: A WARA model, or a fit of one.
        t: An age, or an array of them.
        after: The number of repairs so far, or None for the stationary regime.

    Returns:
        The densities, in the shape of `t`.

    Example:
        >>> model = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.KijimaII(0.5))
        >>> print(jrp.wara.age_density(model, 50.0).round(4))
        0.023
    """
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
    """Compute a moment of the interval from a repair to the next failure.

    Args:
        model: A WARA model, or a fit of one.
        order: The power, which is 0 or more and need not be whole. It may be an array.
        after: The number of repairs so far, or None for the stationary regime.

    Returns:
        The expected value of the interval to that power.

    Example:
        >>> model = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.KijimaII(0.5))
        >>> print(jrp.wara.interval_moment(model, 1, after=1).round(1))
        53.9
    """
    wara, order = as_wara(model, after), numbers("order", order, least=0)
    shared = (wara.unit, law_of(wara.unit))
    both = elementwise(integrals.interval_moment, shared, order, block=1)
    wara.check_moment(order, both[..., 0], both[..., 1])
    return wara.result(both[..., 0] * wara.scale**order, order >= 0)


@float64
def interval_statistics(model: Any, after: Values = None) -> Statistics:
    """Summarise the distribution of the interval from a repair to the next failure.

    Args:
        model: A WARA model, or a fit of one.
        after: The number of repairs so far, or None for the stationary regime.

    Returns:
        A `Statistics`, with the mean, variance, coefficient of variation, skewness and kurtosis.

    Example:
        >>> model = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.KijimaII(0.5))
        >>> print(jrp.wara.interval_statistics(model).mean.round(1))
        50.1
    """
    wara = as_wara(model, after)
    moments = integrals.interval_moments(wara.unit, law_of(wara.unit))
    return Statistics.from_central(wara.result(moments), wara.scale)


@float64
def interval_survival(model: Any, t: Values, after: Values = None) -> Values:
    """Compute the probability that the interval from a repair to the next failure exceeds `t`.

    Args:
        model: A WARA model, or a fit of one.
        t: A time, or an array of them.
        after: The number of repairs so far, or None for the stationary regime.

    Returns:
        The probabilities, in the shape of `t`.

    Example:
        >>> model = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.KijimaII(0.5))
        >>> print(jrp.wara.interval_survival(model, 50.0).round(3))
        0.447
    """
    return _at_times(integrals.interval_survival, as_wara(model, after), numbers("t", t))


@float64
def interval_density(model: Any, t: Values, after: Values = None) -> Values:
    """Compute the density of the interval from a repair to the next failure.

    Args:
        model: A WARA model, or a fit of one.
        t: A time, or an array of them.
        after: The number of repairs so far, or None for the stationary regime.

    Returns:
        The densities, in the shape of `t`.

    Example:
        >>> model = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.KijimaII(0.5))
        >>> print(jrp.wara.interval_density(model, 50.0).round(4))
        0.0106
    """
    wara, t = as_wara(model, after), numbers("t", t)
    wara.check_density(t)
    return _at_times(integrals.interval_density, wara, t) / wara.scale


@float64
def covariance(model: Any, lag: Values = 1, after: Values = None) -> Values:
    """Compute the covariance of the interval after a repair with a later interval.

    Args:
        model: A WARA model, or a fit of one.
        lag: How many intervals later the second one comes. It may be an array.
        after: The number of repairs so far, or None for the stationary regime.

    Returns:
        The covariances, in the shape of `lag`.

    Example:
        >>> model = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.KijimaII(0.5))
        >>> print(jrp.wara.covariance(model).round(1))
        -260.5
    """
    wara = as_wara(model, after)
    return _covariances(wara, lag)[..., 0] * wara.scale**2


@float64
def correlation(model: Any, lag: Values = 1, after: Values = None) -> Values:
    """Compute the correlation of the interval after a repair with a later interval.

    Args:
        model: A WARA model, or a fit of one.
        lag: How many intervals later the second one comes. It may be an array.
        after: The number of repairs so far, or None for the stationary regime.

    Returns:
        The correlations, in the shape of `lag`.

    Example:
        >>> model = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.KijimaII(0.5))
        >>> print(jrp.wara.correlation(model, [1, 2]).round(3))
        [-0.232 -0.061]
    """
    moments = _covariances(as_wara(model, after), lag)
    return moments[..., 0] / (moments[..., 1] * moments[..., 2]) ** 0.5


@float64
def joint_survival(model: Any, first: Values, second: Values, after: Values = None) -> Values:
    """Compute the probability that the interval after a repair and the next both exceed limits.

    Args:
        model: A WARA model, or a fit of one.
        first, second: The times that the two intervals must exceed. They may be arrays.
        after: The number of repairs so far, or None for the stationary regime.

    Returns:
        The probabilities, in the shape to which the two times broadcast.

    Example:
        >>> model = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.KijimaII(0.5))
        >>> print(jrp.wara.joint_survival(model, 50.0, 50.0).round(3))
        0.16
    """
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
    """Compute the probability that an interval exceeds `t`, given how long the one before it was.

    The interval before is the one that starts after `after` repairs, as in `joint_survival`.

    Args:
        model: A WARA model, or a fit of one.
        t: A time, or an array of them.
        after: The number of repairs so far, or None for the stationary regime.
        shorter_than, longer_than: The limits on the interval before. Give either or both.

    Returns:
        The probabilities, in the shape to which `t` and the limits broadcast.

    Example:
        >>> model = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.KijimaII(0.5))
        >>> print(jrp.wara.conditional_survival(model, 50.0, shorter_than=25.0).round(3))
        0.56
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
