"""Doubts about a data set, which travel with it into every result."""

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from jaxrepair._display import listing
from jaxrepair.data.labels import Labels

_MOST_NAMED = 8


class Caution(NamedTuple):
    """A reason to doubt what is drawn from some data.

    Attributes:
        code: Its kind, such as "no-ends".
        text: The doubt in plain words, with what settles it.
        systems: The labels of the systems concerned. Empty if it concerns the data as a whole.
    """

    code: str
    text: str
    systems: tuple[str | int, ...] = ()


def named(systems: Sequence[str | int]) -> str:
    """'systems A, B and 3 more'. A caution's text names its systems so, for `narrowed` to find."""
    more = len(systems) - _MOST_NAMED
    names = listing(systems[:_MOST_NAMED]) + (f" and {more:,} more" if more > 0 else "")
    return f"system{'' if len(systems) == 1 else 's'} {names}"


def narrowed(cautions: Iterable[Caution], labels: Collection[str | int]) -> tuple[Caution, ...]:
    """What is left of the cautions when only the systems with these labels are."""
    kept = []
    for code, text, systems in cautions:
        left = Labels(label for label in systems if label in labels)
        if left or not systems:
            kept.append(Caution(code, text.replace(named(systems), named(left)), left))
    return tuple(kept)


def with_cautions(cautions: Iterable[Caution], warnings: Iterable[str] = ()) -> tuple[str, ...]:
    """The warnings of a result: its data's cautions, then its own, and each of them once."""
    return tuple(dict.fromkeys([*(each.text for each in cautions), *warnings]))
