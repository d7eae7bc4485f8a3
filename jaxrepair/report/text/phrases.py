"""Numbers as an engineer would say them."""

import math
import re
from collections.abc import Iterable

import numpy as np

from jaxrepair._display import number
from jaxrepair._precision import Values
from jaxrepair.inference.checks.hypotheses import HypothesisTest

SIGNIFICANT = 0.05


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
    draws = re.search(r"(\d+) draws", test.method)
    if draws and math.isclose(test.p_value, 1 / (int(draws[1]) + 1)):
        return f"p ≤ {number(test.p_value, 2)}"
    return "p < 0.001" if test.p_value < 0.001 else f"p = {number(test.p_value, 2)}"


def stands_out(waits: Values) -> Values:
    """Which waits are clearly short. Smaller differences may be the noise of a simulation."""
    return waits < 0.75 * np.quantile(waits, 0.5, method="lower")


def joined(words: Iterable[str], link: str = "and") -> str:
    *others, last = words
    return f"{', '.join(others)} {link} {last}" if others else last
