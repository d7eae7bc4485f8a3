"""A series system whose parts are renewed as they fail: a superposition of renewal processes.

`parts` is always a list with the life of each part, as a baseline or a renewal model or fit.
The exact laws are those of the stationary regime.
"""

from jaxrepair.inference.series.approximation import (
    Approximation,
    approximate,
    approximate_observed,
)
from jaxrepair.inference.series.failure_rate import FailureRateTest, increasing_failure_rate
from jaxrepair.inference.series.weibull_test import WeibullTest, anderson_darling
from jaxrepair.theory.superposition.cox_law import (
    conditional_survival,
    correlation,
    covariance,
    interval_density,
    interval_moment,
    interval_quantile,
    interval_statistics,
    interval_survival,
    joint_survival,
)
from jaxrepair.theory.superposition.series_histories import pool, simulate

__all__ = [
    "Approximation",
    "FailureRateTest",
    "WeibullTest",
    "anderson_darling",
    "approximate",
    "approximate_observed",
    "conditional_survival",
    "correlation",
    "covariance",
    "increasing_failure_rate",
    "interval_density",
    "interval_moment",
    "interval_quantile",
    "interval_statistics",
    "interval_survival",
    "joint_survival",
    "pool",
    "simulate",
]
