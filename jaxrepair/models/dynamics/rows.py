"""Histories as compiled programs see them: no labels, and only a few different lengths."""

from typing import NamedTuple

import jax
import numpy as np

from jaxrepair._display import listing
from jaxrepair._precision import Values, is_traced, namespace
from jaxrepair.data.histories import NO_ACTION, Histories
from jaxrepair.errors import DataError

# Longer data are processed in blocks of this many rows, so that derivatives need little memory.
BLOCK = 2048


class Rows(NamedTuple):
    """One entry per gap. The fields mean what they do in `Histories`.

    Attributes:
        event, retires: Only for a model with modes: which of them the row concerns, as
            `modes/events.py` numbers them, and whether it is a retirement.
    """

    gap: Values
    failed: Values
    action: Values
    first: Values
    observed: Values
    count: Values
    resolution: Values
    covariates: dict[str, Values]
    event: Values = None
    retires: Values = None

    @property
    def failures(self) -> Values:
        return self.failed * 1.0 + (0 if self.count is None else self.count)

    @property
    def watched(self) -> Values:
        """The time in each gap during which a failure would have been recorded."""
        return namespace(self.observed, self.gap).where(self.observed, self.gap, 0.0)

    def padded(self, length: int | None = None) -> "Rows":
        """These rows, then empty ones that change neither a likelihood nor the final state."""
        real = self.gap.shape[-1]
        extra = (padded_length(real) if length is None else length) - real
        xp = namespace(self)

        def pad(column: Values, fill: Values = 0) -> Values:
            return xp.concatenate([column, xp.full(extra, fill, column.dtype)])

        padded = jax.tree.map(pad, self._replace(action=None, covariates={}))
        return padded._replace(
            action=pad(self.action, NO_ACTION),
            covariates={name: pad(values, values[-1]) for name, values in self.covariates.items()},
        )

    def blocks(self, size: int = BLOCK) -> "Rows":
        """These rows with a leading axis of blocks."""
        length = -(-self.gap.shape[-1] // size) * size
        whole = self if length == self.gap.shape[-1] else self.padded(length)
        return jax.tree.map(lambda column: column.reshape(-1, size), whole)

    def block(self, index: Values) -> "Rows":
        """One of the `blocks`."""
        return jax.tree.map(lambda column: column[index], self)


def padded_length(rows: int) -> int:
    """Coarse steps while padding costs less than compiling, then at most an eighth more."""
    for length in (128, 512, BLOCK):
        if rows <= length:
            return length
    step = max(2 * BLOCK, 2 ** (rows.bit_length() - 4))
    return -(-rows // step) * step


def rows_of(data: Histories, covariates: tuple[str, ...] = ()) -> Rows:
    """The rows of `data`, with the named covariates."""
    check_histories(data)
    missing = [name for name in covariates if name not in data.covariates]
    if missing:
        raise DataError(
            f"The model uses the covariate {listing(missing)}, which the data lack. Read them "
            "with covariates=[...] (--covariates)."
        )
    xp = namespace(data)
    return Rows(
        gap=data.gap,
        failed=xp.asarray(data.failed),
        action=xp.asarray(data.action, np.int32),
        first=data.first,
        observed=xp.asarray(data.observed),
        count=None if data.count is None else xp.asarray(data.count, float),
        resolution=None if data.resolution is None else np.full(data.num_rows, data.resolution),
        covariates={name: xp.asarray(data.covariates[name], float) for name in covariates},
    )


def check_histories(data: Histories) -> None:
    if not isinstance(data, Histories):
        raise DataError(
            f"The data are a {type(data).__name__}, not Histories. Pass them through "
            "jaxrepair.read first."
        )
    if np.ndim(data.time) != 1:
        hint = "inside" if is_traced(data) else "to"
        raise DataError(f"Stacked histories have one axis too many. Pass them {hint} jax.vmap.")
