"""Numbers and models as an engineer would say them."""

import math
from collections.abc import Iterable

import numpy as np

from jaxrepair._display import number
from jaxrepair.data.histories import Histories
from jaxrepair.inference.averaging.candidates import Candidate, shows_pm
from jaxrepair.inference.checks.hypotheses import HypothesisTest

# With 10 failures a shape's interval spans a factor of three, and with 30 nearly two.
TOO_FEW, FEW = 10, 30
# From this many failures, a test finds departures that are too small to matter.
MANY = 2000
# A wait below this share of the usual one is more than the noise of a simulation.
_CLEARLY_SHORT = 0.75

REPAIRS = {
    "hpp": "the failure rate is constant",
    "nhpp": "a repair leaves the age as it was",
    "renewal": "a repair makes a system new",
    "kijima1": "a repair undoes part of the ageing since the previous one",
    "kijima2": "a repair undoes part of the whole age",
    "mixed": "a repair undoes part of the age, in a way that depends on its kind",
    "decision": "a repair keeps the age but changes how the risk depends on it",
}
PARAMETERS = (
    "A shape above 1 means wear-out. The scale is the age by which 63% of new ones have failed, "
    "and q is the share of the age that an action leaves."
)
PM_EFFECTS = {
    None: "PM makes a system new",
    "minimal": "PM leaves the age as it was",
    "same": "PM does as much as a repair",
    "kijima2": "PM undoes part of the age",
}


def meaning(kind: Candidate, data: Histories) -> str:
    """What a model supposes."""
    parts = [REPAIRS[kind.model]]
    if kind.model != "hpp" and shows_pm(data):
        parts.append(PM_EFFECTS[kind.pm])
    if kind.frailty:
        parts.append("each system has its own level of risk")
    return joined(parts)


def rounded(value: float, digits: int = 3) -> str:
    """No more digits than an estimate deserves."""
    value = float(f"{value:.{digits}g}")
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else number(value, digits)


def duration(value: float, unit: str | None) -> str:
    return f"{rounded(value)} {unit or 'time units'}"


def between(lower: float, upper: float) -> str:
    return (
        f"{rounded(lower)} to {rounded(upper)}" if upper < math.inf else f"{rounded(lower)} or more"
    )


def evidence(test: HypothesisTest) -> str:
    """'p = 0.03'. A simulated p-value that no draw reached is only a limit."""
    if test.draws and math.isclose(test.p_value, 1 / (test.draws + 1)):
        return f"p ≤ {number(test.p_value, 2)}"
    return "p < 0.001" if test.p_value < 0.001 else f"p = {number(test.p_value, 2)}"


def stands_out(waits: np.ndarray) -> np.ndarray:
    """Which waits are clearly short."""
    return waits < _CLEARLY_SHORT * np.quantile(waits, 0.5, method="lower")


def joined(words: Iterable[str], link: str = "and") -> str:
    *others, last = words
    return f"{', '.join(others)} {link} {last}" if others else last
