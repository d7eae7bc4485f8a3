"""What an analysis says of spare parts."""

from typing import TYPE_CHECKING

from jaxrepair._display import listing
from jaxrepair.data.histories import Histories
from jaxrepair.report.text.phrases import duration

if TYPE_CHECKING:
    from jaxrepair.decisions.spares.spares_result import Spares

_PARTS_NAMED = 6


def spares_advice(found: "Spares", data: Histories) -> list[str]:
    span, odds = duration(found.horizon, found.unit), f"at least {100 * found.level:g}%"
    pm = ", if PM goes on as it has" if any(data.preventive) else ""
    if found.modes:
        busiest = sorted(found.modes.items(), key=lambda each: -each[1].stock)
        stocks = listing((f"{name} {each.stock:,}" for name, each in busiest), _PARTS_NAMED)
        sentences = [
            f"These stocks each last the next {span} with a probability of {odds}{pm}: {stocks}."
        ]
    else:
        sentences = [
            f"If every failure takes a spare, a stock of {found.stock:,} lasts the next {span} "
            f"with a probability of {odds}{pm}."
        ]
    if found.planned >= 0.5:
        sentences.append(
            f"That allows for about {found.planned:,.0f} to go at PMs, which are taken to be "
            "replacements."
        )
    elif pm and not found.planned:
        sentences.append("No part is set aside for PM.")
    if not found.modes and len(data.modes) > 1:
        sentences.append("It is of all parts together; `jaxrepair spares` gives a stock of each.")
    return sentences
