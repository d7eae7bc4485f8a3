"""Several dynamics side by side, of which the first to fail stops the machine.

To the rest of the package this is one process, whose intensity is the sum over the modes of
failure. Modes of like structure run under one `vmap`, so their number adds nothing to compile.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxrepair._precision import Values, namespace
from jaxrepair.models.dynamics import affine
from jaxrepair.models.dynamics.interface import Covariates, Dynamics, choose
from jaxrepair.models.dynamics.likelihood import gap_terms
from jaxrepair.models.dynamics.rows import Rows
from jaxrepair.models.modes.events import WHOLE, aimed_at, failure_of

_Reals = Float[Array, "..."]


class CompetingState(NamedTuple):
    """What a policy for the whole machine sees. One that names a mode sees that mode's state.

    Attributes:
        parts: For each family of modes, their states, with an axis of modes after any leading ones.
        elapsed: The time since the last action on any mode.
        since_stop: For the whole machine and then each mode, the time since its last planned stop.
        event: What is about to happen, between `expecting` and `act`.
        retired: 1 once the machine has left service.
    """

    parts: tuple[Any, ...]
    elapsed: _Reals
    since_stop: _Reals
    event: _Reals
    retired: _Reals


def seen_by(
    rows: Rows, codes: Int[Values, "events actions"], fails: Bool[Values, "events actions"]
) -> Rows:
    """The rows of one mode. The tables' last row is for retirements."""
    xp = namespace(rows, codes)
    codes, fails = xp.asarray(codes), xp.asarray(fails)
    failed = fails[rows.event, rows.action]
    if rows.retires is not None:
        failed |= rows.retires & fails[-1, -1]
    return rows._replace(
        failed=failed, action=codes[rows.event, rows.action], event=None, retires=None
    )


class Competing(Dynamics[CompetingState]):
    """Bound to modes and actions by position.

    Attributes:
        codes, fails: Each mode's tables, as in `Route`, with a last row for retirements.
        failing: The modes that are failures. The others are stops, which a course draws.
        retirement: The mode that ends a history, if any.
    """

    parts: tuple[Dynamics, ...]
    codes: Int[Values, "modes events actions"]
    fails: Bool[Values, "modes events actions"]
    failing: tuple[int, ...] = eqx.field(static=True)
    retirement: int | None = eqx.field(static=True)

    def init(self) -> CompetingState:
        parts = tuple(eqx.filter_vmap(lambda _, x: x.init())(*each) for each in self._stacks())
        zero = jnp.zeros(())
        return CompetingState(parts, zero, jnp.zeros(len(self.parts) + 1), zero, zero)

    def log_intensities(
        self, state: CompetingState, span: _Reals, covariates: Covariates
    ) -> _Reals:
        """With a last axis of all the modes."""
        return self._by_mode(lambda x, own: x.log_intensity(own, span, covariates), state)

    def log_intensity(self, state: CompetingState, span: _Reals, covariates: Covariates) -> _Reals:
        each = self.log_intensities(state, span, covariates)[..., np.array(self.failing)]
        return jnp.where(state.retired > 0, -jnp.inf, jax.nn.logsumexp(each, axis=-1))

    def exposures(self, state: CompetingState, span: _Reals, covariates: Covariates) -> _Reals:
        """With a last axis of all the modes."""
        return self._by_mode(lambda x, own: x.exposure(own, span, covariates), state)

    def exposure(self, state: CompetingState, span: _Reals, covariates: Covariates) -> _Reals:
        each = self.exposures(state, span, covariates)[..., np.array(self.failing)]
        return jnp.where(state.retired > 0, 0.0, jnp.sum(each, axis=-1))

    def wait(self, state: CompetingState, exposure: _Reals, covariates: Covariates) -> _Reals:
        if len(self.failing) > 1:
            exposure = jnp.broadcast_arrays(exposure, state.elapsed)[0]
            running = state._replace(retired=0 * state.retired)
            # Only arrays get the quick logarithms, and under vmap a number does not look like one.
            span = super().wait(running, exposure[None], covariates)[0]
        else:
            part, own = self.part(state, self.failing[0])
            span = part.wait(own, exposure, covariates)
        return jnp.where(state.retired > 0, jnp.inf, span)

    def part(self, state: CompetingState, mode: int) -> tuple[Dynamics, Any]:
        """One mode's dynamics and state."""
        family, members = next(x for x in enumerate(self._families()) if mode in x[1])
        taken = (slice(None),) * jnp.ndim(state.elapsed) + (members.index(mode),)
        return self.parts[mode], jax.tree.map(lambda x: x[taken], state.parts[family])

    def draw_mode(
        self, state: CompetingState, span: _Reals, covariates: Covariates, uniform: _Reals
    ) -> Int[Array, ""]:
        """Which mode it is, given a failure at the end of the span."""
        each = self.log_intensities(state, span, covariates)[np.array(self.failing)]
        shares = jnp.cumsum(jax.nn.softmax(each.clip(-1e300, 1e300)))
        return jnp.asarray(self.failing)[jnp.sum(uniform * shares[-1] >= shares[:-1])]

    def expecting(self, state: CompetingState, mode: Array, failed: Array) -> CompetingState:
        """Tell `advance` and `act` which mode fails, or is aimed at; -1 is the whole machine."""
        event = jnp.where(failed, failure_of(mode, len(self.parts)), aimed_at(mode))
        return state._replace(event=event * 1.0)

    def advance(
        self, state: CompetingState, span: _Reals, failures: _Reals, covariates: Covariates
    ) -> CompetingState:
        def one(mode: Array, part: Dynamics, own: Any) -> Any:
            its_own = state.event == failure_of(mode, len(self.parts))
            return part.advance(own, span, failures * its_own, covariates)

        return self._later(state, span, one)

    def _elapse(
        self, state: CompetingState, span: _Reals, covariates: Covariates
    ) -> CompetingState:
        return self._later(state, span, lambda _, part, own: part._elapse(own, span, covariates))

    def act(
        self, state: CompetingState, action: Int[Array, ""], covariates: Covariates
    ) -> CompetingState:
        event = state.event.astype(int)

        def one(mode: Array, part: Dynamics, own: Any) -> Any:
            # A planned stop that is a mode of its own counts there as a failure does.
            stops = jnp.asarray(self.fails)[mode, event, action] & self._is_stop(event)
            own = choose(stops, part.advance(own, jnp.zeros(()), jnp.ones(()), covariates), own)
            return part.act(own, jnp.asarray(self.codes)[mode, event, action], covariates)

        retires = self.retirement is not None and event == aimed_at(self.retirement)
        return CompetingState(
            self._each(one, state),
            jnp.where(action < 0, state.elapsed, 0.0),
            jnp.where(self._serviced(event, action), 0.0, state.since_stop),
            jnp.zeros(()),
            jnp.maximum(state.retired, retires * 1.0),
        )

    def states(
        self, rows: Rows, start: CompetingState | None = None
    ) -> tuple[CompetingState, CompetingState]:
        start = self.init() if start is None else start

        def one(mode: Array, part: Dynamics, own: Any) -> tuple[Any, Any]:
            return part.states(self._rows_of(rows, mode), own)

        found = [
            eqx.filter_vmap(one, out_axes=(1, 0))(*stack, own)
            for stack, own in zip(self._stacks(), start.parts, strict=True)
        ]
        elapsed, running = affine.since_action(rows, start.elapsed), jnp.zeros(rows.gap.shape)

        def since_stop(first: Array, serviced: Array) -> affine.Track:
            return affine.along(rows)(0.0, first, ~serviced * 1.0, ~serviced * rows.gap)

        serviced = self._serviced(jnp.asarray(rows.event), rows.action)
        stops = jax.vmap(since_stop, (0, 1), affine.Track(1, 0))(start.since_stop, serviced)  # type: ignore[arg-type]
        before, last = (tuple(each) for each in zip(*found, strict=True))
        zero = jnp.zeros(())
        return (
            CompetingState(before, elapsed.before, stops.before, running, running),
            CompetingState(last, elapsed.last, stops.last, zero, zero),
        )

    def _own_terms(self, before: CompetingState, rows: Rows) -> _Reals:
        def one(mode: Array, part: Dynamics, own: Any) -> _Reals:
            return gap_terms(part, own, self._rows_of(rows, mode))

        return sum((jnp.sum(x, axis=-1) for x in self._each(one, before)), jnp.zeros(()))

    def _rows_of(self, rows: Rows, mode: Array) -> Rows:
        return seen_by(rows, jnp.asarray(self.codes)[mode], jnp.asarray(self.fails)[mode])

    def _is_stop(self, event: Int[Array, "..."]) -> Bool[Array, "..."]:
        return event < failure_of(0, len(self.parts))

    def _serviced(self, event: Int[Array, "..."], action: Int[Array, "..."]) -> Bool[Array, "..."]:
        """With a last axis: whether it is a planned stop of the whole machine, and of each mode."""
        aims = aimed_at(np.arange(-1, len(self.parts)))
        reached = (event[..., None] == WHOLE) | (event[..., None] == aims)
        return reached & (jnp.asarray(action) >= 0)[..., None]

    def _later(self, state: CompetingState, span: _Reals, move: Callable[..., Any]) -> Any:
        return state._replace(
            parts=self._each(move, state),
            elapsed=state.elapsed + span,
            since_stop=state.since_stop + jnp.asarray(span)[..., None],
        )

    def _families(self) -> list[list[int]]:
        """The modes, gathered by the structure of their dynamics."""
        kinds = []
        for part in self.parts:
            leaves, structure = jax.tree.flatten(part)
            kinds.append((structure, [x.shape if eqx.is_array(x) else x for x in leaves]))
        firsts = [kinds.index(kind) for kind in kinds]
        return [[at for at, x in enumerate(firsts) if x == first] for first in sorted({*firsts})]

    def _stacks(self) -> Iterator[tuple[Array, Dynamics]]:
        def stacked(*leaves: Any) -> Any:
            return jnp.stack(leaves) if eqx.is_array(leaves[0]) else leaves[0]

        for members in self._families():
            yield jnp.array(members), jax.tree.map(stacked, *(self.parts[at] for at in members))

    def _each(
        self, method: Callable[..., Any], state: CompetingState, axis: int | None = None
    ) -> tuple[Any, ...]:
        """For each family, `method` of every mode's number, dynamics and state."""
        leading = jnp.ndim(state.elapsed)
        mapped = eqx.filter_vmap(
            method,
            in_axes=(0, eqx.if_array(0), leading),
            out_axes=leading if axis is None else axis,
        )
        return tuple(mapped(*x, own) for x, own in zip(self._stacks(), state.parts, strict=True))

    def _by_mode(self, method: Callable[[Dynamics, Any], _Reals], state: CompetingState) -> _Reals:
        found = self._each(lambda _, part, own: method(part, own), state, axis=-1)
        return jnp.concatenate(found, axis=-1)[..., np.argsort(np.concatenate(self._families()))]
