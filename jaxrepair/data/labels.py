"""The event and action labels that need no explanation from the user, and how labels compare."""

import re
import unicodedata
from typing import Any

# The index of the action on a row at which nothing was done.
NO_ACTION = -1
FAILURE_WORDS = frozenset({"failure", "cm", "corrective", "repair"})
PM_WORDS = frozenset({"pm", "preventive", "service", "overhaul"})
MISSING_WORDS = frozenset({"", "-", "na", "n/a", "#n/a", "nan", "nat", "null"})

# What a spreadsheet would run. An apostrophe in front makes it text.
FORMULA_START = re.compile(r"'*(\s*[=+\-@＝＋－＠]|[\t\r])")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_TEXT_FORMULA = re.compile(r'="([^"]*)"')


class Labels(tuple[Any, ...]):
    """A tuple that JAX takes as one leaf, so that a large fleet's labels are not walked through."""

    __slots__ = ()


def tidy(label: str) -> str:
    """A cell as its writer meant it: without padding, or the marks that keep it text in Excel."""
    if not label.isascii():
        label = unicodedata.normalize("NFC", label.translate(_INVISIBLE))
    label = label.replace("\0", "").strip()  # Fixed-width exports pad with NUL.
    if label.startswith("'") and FORMULA_START.match(label):
        return label[1:].strip()
    if label.startswith("=") and (wrapped := _TEXT_FORMULA.fullmatch(label)):
        return wrapped[1].strip()
    return label


def fold(label: str) -> str:
    """The form in which labels are compared: case, spacing and letter width do not count."""
    return " ".join(unicodedata.normalize("NFKC", label).casefold().split())
