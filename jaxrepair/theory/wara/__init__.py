"""The exact theory of WARA: a Weibull baseline with Kijima II repair (Dijoux and Liu, 2018).

Every function takes a model or a fit, and describes it from new with no preventive maintenance.
`after=n` means the virtual age just after the n-th repair and the interval that starts there.
`after=None` means the stationary regime. Times, orders and lags may be arrays.

All of it passes through `jit`, `vmap` and `grad`. A traced call cannot raise or warn, so there the
result is NaN for values that would have been refused.
"""

from jaxrepair.theory.exact_laws import Statistics
from jaxrepair.theory.wara.wara_laws import (
    age_density,
    age_moment,
    age_statistics,
    age_survival,
    conditional_survival,
    correlation,
    covariance,
    interval_density,
    interval_moment,
    interval_statistics,
    interval_survival,
    joint_survival,
)

__all__ = [
    "Statistics",
    "age_density",
    "age_moment",
    "age_statistics",
    "age_survival",
    "conditional_survival",
    "correlation",
    "covariance",
    "interval_density",
    "interval_moment",
    "interval_statistics",
    "interval_survival",
    "joint_survival",
]
