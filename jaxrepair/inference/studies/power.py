"""The size and power of a likelihood-ratio test, from simulated fits."""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxrepair.data.histories import Histories
from jaxrepair.inference.checks.hypotheses import chi_square_tail
from jaxrepair.inference.checks.nesting import find_nesting
from jaxrepair.inference.mle.fit_record import FitRecord
from jaxrepair.inference.mle.search.solutions import Solution
from jaxrepair.inference.resampling.replicates import twice_the_gain
from jaxrepair.inference.space import Space
from jaxrepair.inference.studies.study_result import Rate, rate_of
from jaxrepair.models.processes import Process

# Two maxima that differ by less than this are the same one.
_SAME = 1e-6


class Rejections(NamedTuple):
    statistics: np.ndarray | None = None
    critical_value: float | None = None
    law: str | None = None
    power: Rate | None = None
    size: Rate | None = None
    warnings: tuple[str, ...] = ()


def rejection_rates(
    spaces: tuple[Space, Space],
    fits: tuple[Solution, Solution],
    example: Histories,
    level: float,
    under_null: Callable[[Process], np.ndarray] | None,
) -> Rejections:
    """The rejection rates of the test that `lrt` would choose.

    Args:
        spaces, fits: Of the null and of the larger model, the fits to data from the truth.
        under_null: Gives likelihood ratios on data from a model.
    """
    from scipy.optimize import brentq

    null, space = spaces
    statistics = twice_the_gain(*fits)
    usable = np.isfinite(statistics)
    if not usable.any():
        return Rejections(
            statistics, warnings=("No replicate has both maxima, so there is no test.",)
        )
    typical = Solution(*(column[np.argmax(usable)] for column in fits[0]))
    typical = typical._replace(values=np.median(fits[0].values[usable], axis=0))
    small = FitRecord(null, example, typical, ())
    nesting = find_nesting(small, dataclasses.replace(small, space=space))
    simulated = None if under_null is None else under_null(small.model)
    df, warnings = len(space.free) - len(null.free), []
    for ratios in (statistics, simulated):
        if ratios is not None and (lost := np.sum(np.isnan(ratios))):
            whose = "" if ratios is statistics else " from the null"
            warnings.append(
                f"{lost:,} replicates{whose} lack a maximum and are left out of the test."
            )

    if nesting is not None and nesting.unique and len(nesting.on_bound) <= 1:
        dfs = (df - 1, df) if nesting.on_bound else (df,)
        law = f"half χ² on {df - 1} df and half on {df}" if nesting.on_bound else f"χ² on {df} df"

        def excess(x: float) -> float:
            return float(np.mean([chi_square_tail(x, each) for each in dfs])) - (1 - level)

        critical = brentq(excess, 0.0, 100.0 + 10 * df, xtol=1e-10)
    elif simulated is None or np.isnan(simulated).all():
        warnings.append(
            "This test has no χ² law, so it needs draws from the null: raise null_draws."
        )
        return Rejections(statistics, warnings=tuple(warnings))
    else:
        kept = np.sort(simulated[np.isfinite(simulated)])
        law = f"simulation of {kept.size:,} draws"
        critical = np.append(kept, np.inf)[math.ceil(level * (kept.size + 1) - 1e-9) - 1]
        warnings.append(
            "This test has no χ² law. Its critical value comes from the draws of the null, so "
            "the size is nominal by construction, and the power is less certain than its "
            "error says."
        )

    def rejections(ratios: np.ndarray) -> Rate:
        return rate_of(np.where(np.isnan(ratios), np.nan, ratios > critical + _SAME))

    size = None if simulated is None else rejections(simulated)
    return Rejections(
        statistics, float(critical), law, rejections(statistics), size, tuple(warnings)
    )
