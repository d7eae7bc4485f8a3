"""Following a whole log under many values of the parameters, in two programs for each family."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy.special import betainc, gammaincc

from jaxrepair._compiling import SMALL_KERNELS, compiled
from jaxrepair._parallel import stop_if_cancelled
from jaxrepair._precision import Values
from jaxrepair.inference.averaging.weighing import shared_form
from jaxrepair.inference.backtests.origins import Origins
from jaxrepair.inference.space import Space
from jaxrepair.inference.wiring import Wiring
from jaxrepair.models.dynamics.frailty import WithFrailty
from jaxrepair.models.dynamics.interface import Covariates
from jaxrepair.models.dynamics.likelihood import gap_terms
from jaxrepair.models.dynamics.rows import BLOCK, Rows, padded_length
from jaxrepair.models.processes import rows_for

_ByPiece = Float[np.ndarray, "draws pieces"]
_Draws = Float[np.ndarray, "draws free"]

_ROWS_IN_A_CALL, _MOST_LANES, _CURVES_IN_A_CALL = 2**15, 128, 256
# Logs with one kind of action and with two share a program.
_SHARED_RULES = 2
# Past this size a negative binomial law is a Poisson one, to the digits that matter.
_POISSON_SIZE = 1e9


class Followed(NamedTuple):
    """What each draw makes of the log. A row depends on earlier rows alone.

    Attributes:
        pieces: Those that were asked for, in order.
        loglik: Of all that each origin knew, less any penalty; minus infinity unless finite.
        terms: The log-likelihood of each piece.
        at_most: The probability of no more failures within the piece than were counted in it.
            With failure times that is none: the probability of surviving it.
        states: At the beginning of the piece.
    """

    pieces: Int[np.ndarray, " pieces"]
    values: _Draws
    loglik: Float[np.ndarray, "draws origins"]
    terms: _ByPiece
    at_most: _ByPiece
    states: Any

    def of(self, draws: int | slice) -> "Followed":
        chosen = draws if isinstance(draws, slice) else slice(draws, draws + 1)
        return Followed(self.pieces, *jax.tree.map(lambda x: x[chosen], self[1:]))

    def places(self, pieces: Int[np.ndarray, " some"]) -> Int[np.ndarray, " some"]:
        return np.searchsorted(self.pieces, pieces)


def joined(parts: list[Followed]) -> Followed:
    """The draws of all these parts, which follow the same pieces."""
    columns = jax.tree.map(lambda *x: np.concatenate(x), *(each[1:] for each in parts))
    return Followed(parts[0].pieces, *columns)


class Follower:
    """One model on the pieces of one log.

    Args:
        frail: Whether other models have a frailty, whose programs this one then shares.
    """

    def __init__(self, space: Space, origins: Origins, *, frail: bool = False) -> None:
        is_usual = space.structure.is_kijima
        wiring = shared_form(space, frail=frail and is_usual).wiring(_SHARED_RULES * is_usual)
        self._numbers, self._wiring = wiring.numbers, jax.device_put(wiring.opened())
        self._rows = rows_for(space.model, origins.pieces)
        count = origins.pieces.num_rows
        length = padded_length(count) if count > 4 * BLOCK else _short_length(count)
        self._padded = jax.device_put(self._rows.padded(length))
        self.lanes = min(2 ** int(np.log2(max(_ROWS_IN_A_CALL / length, 1))), _MOST_LANES)
        order = np.argsort(origins.known_at, kind="stable")
        self._sizes = np.searchsorted(origins.known_at[order], np.arange(len(origins)), "right")
        self._in_time = order[: self._sizes[-1]]

    def follow(self, values: _Draws, pieces: Int[np.ndarray, " pieces"]) -> Followed:
        parts = []
        for start in range(0, len(values), self.lanes):
            stop_if_cancelled()
            some = values[start : start + self.lanes]
            found = _along(self._wiring, _filled(self._numbers(some), self.lanes), self._padded)
            penalty, terms, exposure, size, states = jax.tree.map(
                lambda x, some=some: np.asarray(x)[: len(some)], found
            )
            # What a model cannot describe has no probability under it.
            terms = [np.where(np.isnan(each), -np.inf, each) for each in terms]
            with np.errstate(invalid="ignore", over="ignore"):
                loglik = np.cumsum(terms[0][:, self._in_time], axis=1)[:, self._sizes - 1]
                loglik = np.where(np.isfinite(loglik), loglik - penalty[:, None], -np.inf)
            terms, exposure, size, states = jax.tree.map(
                lambda x: x[:, pieces], (terms[-1], exposure, size, states)
            )
            counts = None if self._rows.count is None else self._rows.count[pieces]
            at_most = _at_most(counts, exposure, size)
            parts.append(Followed(pieces, some, loglik, terms, at_most, states))
        return joined(parts)

    def survival(
        self,
        values: _Draws,
        states: Any,
        pieces: Int[np.ndarray, " draws"],
        spans: Float[np.ndarray, "draws nodes"],
    ) -> Float[np.ndarray, "draws nodes"]:
        """Under each draw, from its state at the start of its piece, if no PM comes."""
        covariates = {name: z[pieces] for name, z in self._rows.covariates.items()}
        asked, size = (self._numbers(values), states, covariates, spans), _CURVES_IN_A_CALL
        parts = [
            _ahead(
                self._wiring, *jax.tree.map(lambda x, at=at: _filled(x[at:][:size], size), asked)
            )
            for at in range(0, len(values), size)
        ]
        return np.concatenate(parts)[: len(values)]


def _short_length(rows: int) -> int:
    """Finer steps than a fit's, since here every draw pays for the padding."""
    return max(2 ** (rows - 1).bit_length(), 64) if rows <= BLOCK else -(-rows // 1024) * 1024


def _filled(column: np.ndarray, length: int) -> np.ndarray:
    return column if len(column) == length else column[np.arange(length) % len(column)]


def _at_most(counts: np.ndarray | None, exposure: _ByPiece, size: _ByPiece | None) -> _ByPiece:
    """A count is Poisson, or under a frailty negative binomial with this size."""
    exposure = np.where(np.isnan(exposure), np.inf, exposure)
    if counts is None:
        return np.exp(-exposure)
    poisson = gammaincc(counts + 1, exposure)
    if size is None:
        return poisson
    mixed = betainc(np.minimum(size, _POISSON_SIZE), counts + 1, np.exp(-exposure / size))
    return np.where(size < _POISSON_SIZE, mixed, poisson)


@compiled(cpu_options=SMALL_KERNELS)
def _along(wiring: Wiring, values: Float[Values, "lanes free"], rows: Rows) -> Any:
    def one(values: Array) -> Any:
        dynamics, size = wiring.dynamics(values), None
        before = dynamics.states(rows)[0]
        if rows.count is not None and isinstance(dynamics, WithFrailty):
            size = 1 / dynamics.variance + before.failures
        exposure = dynamics.exposure(before, rows.watched, rows.covariates)
        penalty = jnp.asarray(wiring.penalty(values))
        # A model with modes learns from which one failed, but is scored like any on when.
        timed = None if rows.event is None else rows._replace(event=None, retires=None)
        terms = (gap_terms(dynamics, before, each) for each in (rows, timed) if each is not None)
        return penalty, tuple(terms), exposure, size, before

    return jax.vmap(one)(values)


@compiled(cpu_options=SMALL_KERNELS)
def _ahead(
    wiring: Wiring, values: Values, states: Any, covariates: Covariates, spans: Values
) -> Float[Array, "draws nodes"]:
    def one(values: Array, state: Any, covariates: Covariates, spans: Array) -> Array:
        exposure = jax.vmap(wiring.dynamics(values).exposure, (None, 0, None))
        return jnp.nan_to_num(jnp.exp(-exposure(state, spans, covariates)))

    return jax.vmap(one)(values, states, covariates, spans)
