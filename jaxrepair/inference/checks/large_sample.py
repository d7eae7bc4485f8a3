"""When the likelihood-ratio test's large-sample law can be trusted.

Every figure here was measured by experiments/likelihood_ratio.py. The law is given up where it
rejected more than about 12% of true nulls at the 5% level, and comes with a warning above 7%.
"""

import math
from typing import NamedTuple

from jaxrepair.inference.mle.fit_record import FitRecord

# Numbers of failures: the least for any test, for one on a bound and for one of minimal repair,
# and that from which the others are close to their level.
_FEWEST, _FEWEST_ON_A_BOUND, _FEWEST_FOR_MINIMAL, _ENOUGH = 20, 50, 1000, 400
# A repair shows only as far as the hazard changes with age. This is the least of
# failures × ln(shape)² at which a test of perfect repair was near its level.
_LEAST_WEAR = 10.0
_REMEDY = 'If it matters, use method="bootstrap".'


class Trust(NamedTuple):
    """Whether the law serves by default, and what to say whenever it is used."""

    holds: bool
    warnings: tuple[str, ...] = ()


def trust_in_the_law(null: FitRecord, fit: FitRecord, *, on_bound: bool) -> Trust:
    data, small, large = fit.data, null.space.structure, fit.space.structure
    failures = data.num_failures
    labels = [x for x, kind in zip(data.actions, data.preventive, strict=True) if not kind]
    repairs = (labels, [False] * len(labels))
    # Under a constant rate all repairs are alike, so such a null says nothing of them.
    ages = not null.space.has_constant_hazard
    if ages and small.is_minimal(*repairs) and not large.is_minimal(*repairs):
        return Trust(
            failures >= _FEWEST_FOR_MINIMAL,
            _too_often("minimal repair", "14% to 28% at 30 failures, and 7% to 12% at 400"),
        )
    if ages and small.renews(*repairs) and not large.renews(*repairs):
        wear = failures * math.log(null.params.get("shape", math.e)) ** 2
        sizes = "7% to 18% at 30 failures, and 5% to 13% at 100; the more, the weaker the wear"
        holds = failures >= _FEWEST_ON_A_BOUND and wear >= _LEAST_WEAR
        doubtful = failures < _ENOUGH or not holds
        return Trust(holds, _too_often("perfect repair", sizes) if doubtful else ())
    if failures < (_FEWEST_ON_A_BOUND if on_bound else _FEWEST):
        return Trust(False, (f"With so few failures this law rejects too often. {_REMEDY}",))
    if on_bound and failures < _ENOUGH:
        return Trust(True, (f"On a bound, this law is rough below 400 failures. {_REMEDY}",))
    return Trust(True)


def _too_often(null: str, sizes: str) -> tuple[str]:
    return (
        f"This law rejects {null} too often. For one system, its true level was not 5% but "
        f"{sizes}. {_REMEDY}",
    )
