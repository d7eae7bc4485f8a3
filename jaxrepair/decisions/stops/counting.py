"""How many stops of each kind the simulated futures of a fleet hold."""

import numpy as np
from jaxtyping import Float

from jaxrepair.decisions.stops.fleet_futures import Fleet, Size, warning_of_the_lost
from jaxrepair.decisions.stops.stop_walks import NO_STOP
from jaxrepair.errors import ModelError


def count_stops(
    fleet: Fleet, horizon: float, size: Size, lost_are: str, weight: float = 1.0
) -> tuple[Float[np.ndarray, "kinds futures"], list[str]]:
    """The counts, which are infinite where a system ran away, and warnings.

    Args:
        lost_are: What the caller makes of such a system, in words.
        weight: The share of all the futures that these stand for.
    """
    counts = np.zeros((len(fleet.kinds), size.futures))
    lost, undefined = np.zeros((2, size.futures), bool)
    for block in fleet.blocks(horizon, size):
        cells = (block.kind * size.futures + block.future)[block.kind != NO_STOP]
        counts += np.bincount(cells, minlength=counts.size).reshape(counts.shape)
        counts[block.kind[-1, block.lost], block.future[block.lost]] = np.inf
        lost[block.future[block.lost]] = undefined[block.future[block.undefined]] = True
    if undefined.all():
        raise ModelError(
            "In every future some system's intensity turns negative. Use another model."
        )
    return counts[:, ~undefined], warning_of_the_lost(
        weight * lost.mean(), weight * undefined.mean(), lost_are, "left out"
    )
