"""The workload that jaxrepair and SurPyval share, and the row that compares them."""

import warnings
from typing import Any

import numpy as np

import jaxrepair as jrp
from experiments.benchmark.timing import Row, duration

MODEL = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.KijimaII(0.4))


def surpyval_loglik(times: np.ndarray, systems: np.ndarray | None = None) -> float:
    from surpyval.recurrent import GeneralizedRenewal

    with warnings.catch_warnings(action="ignore"):
        return -float(GeneralizedRenewal.fit(times, systems, kijima="ii").neg_ll())


def faster(work: str, ours: float, theirs: float, target: float, gain: Any = None) -> Row:
    """`gain` is our log-likelihood less SurPyval's: speed counts only if none is lower."""
    measured = f"{duration(ours)} against {duration(theirs)}: {theirs / ours:.0f} times faster"
    equal = gain is None or np.min(gain) > -1e-3
    if gain is not None:
        higher = int(np.sum(np.asarray(gain) > 1e-3))
        note = f"a higher maximum in {higher}" if higher else "equal likelihood"
        measured += f"; {note if equal else 'a lower maximum'}"
    return Row(work, measured, f"{target:g} times", bool(equal and theirs / ours >= target))
