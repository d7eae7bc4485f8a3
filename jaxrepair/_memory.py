"""Refusing a request that cannot fit in memory, before any of it is allocated."""

import os

from jaxrepair.errors import ModelError

# Where the system does not say, as on Windows.
_ASSUMED_BYTES = 2**35


def check_room(what: str, numbers: float, *options: str) -> None:
    """`what` would hold so many float64 `numbers` at once, and the `options` set its size."""
    try:
        room = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):
        room = _ASSUMED_BYTES
    if 8 * numbers > room:
        # Whole numbers, since a count may be past what a float holds.
        raise ModelError(
            f"Holding {what} would take about {int(8 * numbers) >> 30:,} GB of memory, and this "
            f"machine has {room >> 30:,}. Give a smaller {' or '.join(options)}."
        )
