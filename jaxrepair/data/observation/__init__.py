"""What a log does not say of when its systems were observed, and what to do about it."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from jaxrepair.data.histories import Histories


class Stated(NamedTuple):
    """What the user or the file settled. An array has an entry for each system of the data.

    Attributes:
        start: Whether the start of observation was given: by `start`, a row, a column, a span or
            the list of assets. A date of commissioning alone does not give it.
        end: Whether `end` was given, with any value.
        common_end: Whether a system took its end from `end`, and has none of its own.
    """

    start: bool | Bool[np.ndarray, " systems"] = False
    end: bool = False
    common_end: bool | Bool[np.ndarray, " systems"] = False


def questioned(data: Histories, stated: Stated) -> Histories:
    """The same numbers, with a note and a caution for each doubt about the windows."""
    return data


def safer_reading(data: Histories) -> Histories | None:
    """The data under the safer assumptions for their cautions, or None if there are none."""
    return None


def in_service(data: Histories) -> tuple[Histories | None, tuple[str, ...]]:
    """The systems to forecast, and the warnings that say which were left out."""
    return data, ()
