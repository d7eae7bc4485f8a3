"""Failures that come no time after the previous event, for methods that integrate a likelihood."""

import dataclasses

import numpy as np
from jaxtyping import Bool

from jaxrepair.data.histories import Histories


def bare_ties(data: Histories) -> Bool[np.ndarray, " rows"]:
    """Those of data that state no resolution."""
    return np.asarray(data.failed) & (data.gap == 0) & (data.resolution is None)


def untied(data: Histories, known: Bool[np.ndarray, " rows"] | bool = True) -> Histories:
    """With a short gap for each bare tie, in keeping with the `known` rows; else the same object.

    Kept, ties make a spike in the likelihood that no prior tames. Left out, they make a log in
    whole days look like wear. A gap is rounded to zero if it is below half a step of the clock, so
    each gets the middle of that range, with the shortest gap for the step.
    """
    gaps, ties = data.gap, bare_ties(data)
    if not (ties.any() and gaps.any()):
        return data
    seen = gaps[known & (gaps > 0)]
    step = np.min(seen if seen.size else gaps[gaps > 0])
    return dataclasses.replace(data, rounding=data.rounding + ties * step / 4)
