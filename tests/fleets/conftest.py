import numpy as np
import pandas as pd
import pytest

import jaxrepair as jrp


@pytest.fixture(scope="session")
def power_law_fleet():
    """Power-law systems drawn with NumPy alone: by time, or to a number of failures."""

    def draw(seed, shapes, scales, *, until=None, failures=None, entry=0.0, pm=None):
        stream, rows = np.random.default_rng(seed), []
        designs = np.broadcast(shapes, scales, until or np.inf, entry)
        for system, (shape, scale, end, start) in enumerate(designs):
            origin, clock, left = 0.0, start, failures or np.inf
            rows += [(system, start, "start")] * bool(start)
            while left:
                spent = ((clock - origin) / scale) ** shape + stream.exponential()
                clock, stop = origin + scale * spent ** (1 / shape), origin + (pm or np.inf)
                if clock > min(stop, end):
                    origin = clock = min(stop, end)
                    rows.append((system, clock, "pm" if stop < end else "end"))
                    if stop >= end:
                        break
                else:
                    rows.append((system, clock, "failure"))
                    left -= 1
        return jrp.read(pd.DataFrame(rows, columns=["system", "time", "event"]))

    return draw
