"""Times ahead on each system's clock, as dates."""

import numpy as np
from jaxtyping import Float, Shaped

from jaxrepair.data.histories import Histories
from jaxrepair.data.stops import paused_at_end
from jaxrepair.data.units import MICROSECONDS

# Dates have years of four digits.
_MOST_SECONDS = 2e11


def has_calendar(data: Histories) -> bool:
    return bool(data.start_dates) and (data.unit or "days") in MICROSECONDS


def as_dates(
    data: Histories, times: Float[np.ndarray, " times"], *, with_time: bool
) -> Shaped[np.ndarray, " times"]:
    """ISO texts, or None for never. `times` has equally many for each system, in their order."""
    each = times.size // data.num_systems
    zero = np.repeat(np.array(list(data.start_dates or ()), "M8[s]"), each)
    paused = np.repeat(paused_at_end(data), each)
    seconds = (times + paused) * MICROSECONDS[data.unit or "days"] / 1e6
    near = seconds < _MOST_SECONDS
    moments = zero + np.where(near, seconds, 0).astype("m8[s]")
    texts = np.datetime_as_string(moments, "m" if with_time else "D")
    return np.where(near, texts.astype(object), np.array(None))
