"""Errors that also say, in a form that a program can act on, what would get past them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxrepair.errors import DataError


class Refusal(DataError):
    """A problem that an inspection can set aside, to go on and find the next one.

    Attributes:
        choices: The sets of options that would each settle it, the likeliest first.
        onward: Options that would get past it, but are no advice.
        rows: All the rows that have it, numbered as in `Table.rows`.
        labels: The labels of events that have no meaning yet.
        evident: Whether the first choice is so likely that a draft of settings may take it.
    """

    def __init__(
        self,
        message: str,
        *,
        choices: Sequence[Mapping[str, Any]] = (),
        onward: Mapping[str, Any] | None = None,
        rows: np.ndarray | None = None,
        labels: Sequence[str] = (),
        evident: bool = False,
    ) -> None:
        super().__init__(message)
        self.choices, self.onward, self.evident = choices, onward, evident
        self.rows, self.labels = rows, labels


def naming(**roles: str | Sequence[str] | None) -> dict[str, Any]:
    """The choice of a column for each of some roles."""
    return {"columns": roles}


def within(place: str, error: DataError) -> Refusal:
    """The same error, said to be in one of several files."""
    return Refusal(f"In {place}: {error}", **vars(error))
