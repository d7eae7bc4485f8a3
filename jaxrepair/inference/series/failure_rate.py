"""Whether the failure rate rises with the time since the last failure."""

import dataclasses
import math

import numpy as np
from jaxtyping import Float

from jaxrepair._display import counted, listing, number, paragraph
from jaxrepair.data.histories import Histories
from jaxrepair.errors import DataError
from jaxrepair.inference.checks.hypotheses import SIGNIFICANT, HypothesisTest
from jaxrepair.inference.nonparametric.kaplan_meier import kaplan_meier
from jaxrepair.inference.series.interval_samples import intervals_of

_Curve = Float[np.ndarray, " times"]
_FEWEST, _LARGEST_EXACT = 3, 200


@dataclasses.dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class FailureRateTest(HypothesisTest):
    """A test of a constant failure rate against a rising one, and the curves behind it.

    Attributes:
        statistic: The cumulative total time on test, standardised; positive for a rising rate.
        p_value: The one-sided p-value.
        name, method, conclusion, warnings, df, draws: As in `HypothesisTest`.
        time, survival, exponential: The Kaplan-Meier survival of the intervals just after each
            step, and the exponential one with the same mean.
        crossings: Where the two curves change sides. A rising rate gives one, from above.
        main_crossing: The crossing from above with the most area before it; None without any.
    """

    time: _Curve
    survival: _Curve
    exponential: _Curve
    crossings: Float[np.ndarray, " crossings"]
    main_crossing: float | None

    def summary(self) -> str:
        """Return the test as text, with the crossings of the two curves."""
        crossed = f"The survival crosses the exponential's {counted(self.crossings.size, 'time')}"
        if self.crossings.size:
            crossed += f", at {listing(map(number, self.crossings), 10)}"
        if self.main_crossing is not None:
            crossed += f"; the main crossing from above is at {number(self.main_crossing)}"
        return "\n".join([super().summary(), paragraph(f"{crossed}.")])


def increasing_failure_rate(data: Histories) -> FailureRateTest:
    """Check whether the failure rate rises with the time since the last failure.

    Dijoux and Liu look for a single crossing of the exponential survival. A sample's curve crosses
    often, so this adds Barlow and Proschan's test.

    Args:
        data: The histories, whose intervals are taken together. For the parts of a series system,
            `pool` them first.

    Returns:
        A `FailureRateTest`.

    Example:
        >>> planes = jrp.datasets.load("boeing_three")
        >>> pooled = jrp.superposition.pool(planes, ends="ignore")
        >>> round(jrp.superposition.increasing_failure_rate(pooled).p_value, 2)
        0.31
    """
    from scipy import stats

    found = intervals_of(data)
    failures = np.sort(found.length[found.complete])
    if failures.size < _FEWEST or failures[-1] == 0:
        raise DataError(f"The check needs {_FEWEST} times between failures, not all zero.")
    lengths = np.sort(found.length)
    ended = np.searchsorted(lengths, failures)
    on_test = np.append(0.0, np.cumsum(lengths))[ended] + failures * (lengths.size - ended)
    # Under a constant rate these shares are a sorted sample of uniforms.
    total, terms = np.sum(on_test[:-1] / on_test[-1]), failures.size - 1
    statistic = float((total - terms / 2) / math.sqrt(terms / 12))
    exact = terms <= _LARGEST_EXACT
    p_value = float(stats.irwinhall.sf(total, terms) if exact else stats.norm.sf(statistic))

    time, survival = kaplan_meier(np.zeros(lengths.size), found.length, found.complete)
    mean = lengths.sum() / failures.size
    if p_value < SIGNIFICANT:
        conclusion = "The failure rate rises with the time since the last failure."
    elif p_value > 1 - SIGNIFICANT:
        conclusion = "The failure rate falls, so WARA is a poor choice."
    else:
        conclusion = "The data do not tell the failure rate from a constant one."
    warnings = []
    if found.unknown:
        warnings.append(f"The check leaves out {counted(found.unknown, 'interval')} not all seen.")
    if np.unique(found.system).size > 1:
        warnings.append(
            "The intervals of several systems are mixed, and a mix of rates looks like a falling "
            "one. For the parts of a series system, pool the data first."
        )
    crossings, main_crossing = _crossings(time, survival, mean)
    return FailureRateTest(
        name="Total-time-on-test check for an increasing failure rate",
        statistic=statistic,
        p_value=p_value,
        conclusion=conclusion,
        warnings=tuple(warnings),
        method="one-sided, exact" if exact else "one-sided, normal",
        time=time,
        survival=survival,
        exponential=np.exp(-time / mean),
        crossings=crossings,
        main_crossing=main_crossing,
    )


def _crossings(time: _Curve, survival: _Curve, mean: float) -> tuple[np.ndarray, float | None]:
    """The steps cross the exponential from above, and the flats between them from below."""
    before, start = np.append(1.0, survival[:-1]), np.append(0.0, time[:-1])
    exponential = np.exp(-time / mean)
    falls = (before > exponential) & (survival < exponential)
    rises = (before < np.exp(-start / mean)) & (before > exponential)
    area = np.cumsum(before * (time - start)) - mean * (1 - exponential)
    main = float(time[falls][np.argmax(area[falls])]) if falls.any() else None
    return np.sort(np.append(time[falls], -mean * np.log(before[rises]))), main
