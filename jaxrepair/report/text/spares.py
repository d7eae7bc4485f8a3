"""What an analysis says of spare parts."""

from typing import TYPE_CHECKING

import numpy as np

from jaxrepair._display import listing
from jaxrepair.data.histories import NO_MODE, Histories
from jaxrepair.data.spells import is_pm
from jaxrepair.models.modes.events import OTHER
from jaxrepair.report.text.phrases import duration

if TYPE_CHECKING:
    from jaxrepair.decisions.spares.spares_result import Spares

_PARTS_NAMED = 6


def _serviced(data: Histories) -> list[str]:
    """The parts that have PMs of their own in the log."""
    if data.mode is None:
        return []
    aims = np.unique(np.asarray(data.mode)[is_pm(data) & ~np.asarray(data.failed)])
    return [data.modes[at] for at in aims if at != NO_MODE]


def spares_advice(found: "Spares", data: Histories) -> list[str]:
    span, odds = duration(found.horizon, found.unit), f"at least {100 * found.level:g}%"
    pm = ", if PM stays as in the log" if any(data.preventive) else ""
    if found.modes:
        busiest = sorted(found.modes.items(), key=lambda each: -each[1].stock)
        named = (f"{name} {each.stock:,}" for name, each in busiest if name != OTHER)
        stocks = listing(named, _PARTS_NAMED)
        if OTHER in found.modes:
            stocks += f"; and {found.modes[OTHER].stock:,} for all rare or unnamed parts together"
        sentences = [
            f"Stock these for the next {span}{pm}: {stocks}.",
            f"Each stock lasts with a probability of {odds}.",
        ]
    else:
        sentences = [
            f"If every failure takes a spare, a stock of {found.stock:,} lasts the next {span} "
            f"with a probability of {odds}{pm}."
        ]
    if found.planned >= 0.5:
        sentences.append(
            f"That includes about {found.planned:,.0f} for PMs, which are taken to be replacements."
        )
        if without := [
            x for x in _serviced(data) if x in found.modes and not found.modes[x].planned
        ]:
            sentences.append(
                f"None is set aside for the PM of {listing(without)}; add some if that PM uses one."
            )
    elif pm and not found.planned:
        sentences.append("No part is set aside for PM.")
    if not found.modes and len(data.modes) > 1:
        sentences.append("It is of all parts together; `jaxrepair spares` gives a stock of each.")
    return sentences
