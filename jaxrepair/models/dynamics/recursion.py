"""The state of a virtual-age process, and how the rules' changes move it.

Each number of the state is affine in its own past, given those before it in the order repeats,
speed, age, relief. So one function serves a single action and, with a scan for each number, a
whole history.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from jaxrepair.models.baselines.baseline import Baseline
from jaxrepair.models.dynamics.affine import Follow, Track
from jaxrepair.models.rules.rule import Change, Kept

_Reals = Float[Array, "..."]
_NOTHING = Kept(0.0, 0.0)
# A longer queue is a loop in the compiled program, and a shorter one is written out.
_SHORT_QUEUE = 4


class AgeState(NamedTuple):
    """All that a system's past says about its future. What no rule needs is None.

    The intensity is speed·h(age + speed·elapsed) - sum(relief).

    Attributes:
        age: The virtual age just after the last action.
        elapsed: The time since that action.
        speed: How fast the virtual age grows.
        increments: `age` split by the gap that added it, newest first. The last entry holds all
            that is older.
        relief: The hazard at the last reduction of intensity, then minus what is left of each
            gap's rise, in the order of `increments`.
        repeats: For each action, how often it was done since the system was last new.
        memory: The states of a user's rules.
    """

    age: _Reals
    elapsed: _Reals
    speed: _Reals | None = None
    increments: _Reals | None = None
    relief: _Reals | None = None
    repeats: _Reals | None = None
    memory: dict[int, Any] | None = None

    @property
    def pace(self) -> _Reals | float:
        return 1.0 if self.speed is None else self.speed

    @property
    def gained(self) -> _Reals:
        """The virtual age gained since the last action."""
        return self.pace * self.elapsed

    @property
    def virtual_age(self) -> _Reals:
        return self.age + self.gained

    def age_in(self, span: _Reals) -> _Reals:
        return self.virtual_age + self.pace * span

    def __getattr__(self, name: str) -> None:
        # Policies have always been able to read these, which only some wrappers' states fill.
        if name not in ("repaired", "failures", "exposure"):
            raise AttributeError(name)


def new_state(age: ArrayLike, changes: Sequence[Change], actions: int) -> AgeState:
    """A new system's state, with room for what these changes need."""
    reach = max((change.age.reach for change in changes), default=0)
    rises = [change.rise.reach for change in changes if change.rise is not None]
    return AgeState(
        age=jnp.asarray(age, float),
        elapsed=jnp.zeros(()),
        speed=jnp.ones(()) if any(change.speedup is not None for change in changes) else None,
        increments=jnp.append(jnp.zeros(reach), age) if reach else None,
        relief=jnp.zeros(max(rises) + 2) if rises else None,
        repeats=jnp.zeros(actions) if any(change.pace for change in changes) else None,
    )


def apply_changes(
    changes: Sequence[Change],
    baseline: Baseline,
    action: Int[Array, "..."],
    since: _Reals,
    follow: Follow,
    new: Any,
    start: Any,
) -> tuple[AgeState, AgeState]:
    """The states before these actions and after the last, but for `elapsed` and `memory`.

    Args:
        changes: What each action does; a negative `action` does nothing.
        since: At each action, the time since the previous one.
        new, start: The state of a new system, and that before the first action.
    """

    def by_action(values: Sequence[ArrayLike], otherwise: float = 0.0) -> _Reals:
        chosen = jnp.full(jnp.shape(action), otherwise)
        for code, value in enumerate(values):
            chosen = jnp.where(action == code, value, chosen)
        return chosen

    def queue(kept: Sequence[Kept | None], gain: _Reals, new: Array, start: Array) -> Track:
        """What is left of each gap's gain. An action with no shares does not close the gap."""
        idle, shares = by_action([x is None for x in kept], 1.0), [x or _NOTHING for x in kept]

        def entry(inflow: _Reals, place: Any) -> tuple[_Reals, Track]:
            index, new_value, start_value = place
            share = by_action([jnp.where(index < x.reach, x.recent, x.older) for x in shares])
            track = follow(new_value, start_value, idle + share * (index == new.size - 1), inflow)
            return share * track.before, track

        inflow, tracks = by_action([x.newest for x in shares]) * gain, []
        if new.size > _SHORT_QUEUE:
            before, last = jax.lax.scan(entry, inflow, (jnp.arange(new.size), new, start))[1]
            return Track(jnp.moveaxis(before, 0, -1), last)
        for index in range(new.size):
            inflow, track = entry(inflow, (index, new[index], start[index]))
            tracks.append(track)
        return _side_by_side(tracks)

    found: dict[str, Track] = {}
    renews, speed = by_action([change.renews for change in changes]), jnp.ones(())
    if new.repeats is not None:
        found["repeats"] = _side_by_side(
            [
                follow(0.0, start.repeats[code], 1 - renews, (action == code) * 1.0)
                if change.pace
                else Track(jnp.zeros(jnp.shape(action)), jnp.zeros(()))
                for code, change in enumerate(changes)
            ]
        )
    if new.speed is not None:
        factors = [
            change.speedup ** change.pace(found["repeats"].before[..., code] + 1)  # type: ignore[operator]
            if change.pace
            else (1.0 if change.speedup is None else change.speedup)
            for code, change in enumerate(changes)
        ]
        found["speed"] = follow(1.0, start.speed, by_action(factors, 1.0) * (1 - renews), renews)
        speed = found["speed"].before

    gained = speed * since
    if new.increments is None:
        older = by_action([change.age.older for change in changes], 1.0)
        newest = by_action([change.age.newest for change in changes])
        found["age"] = follow(new.age, start.age, older, newest * gained)
    else:
        kept = [change.age for change in changes]
        found["increments"] = queue(kept, gained, new.increments, start.increments)
        found["age"] = Track(*(jnp.sum(part, axis=-1) for part in found["increments"]))

    if new.relief is not None:
        rises = [_NOTHING if change.forgets_rise else change.rise for change in changes]
        reduces = by_action([change.rise is not None for change in changes]) > 0
        log_hazard = baseline.log_hazard(jnp.where(reduces, found["age"].before + gained, 0.0))
        # An infinite hazard at age zero has not risen, so there is nothing to take off.
        risen = reduces & (log_hazard != jnp.inf)
        hazard = speed * jnp.exp(jnp.where(risen, log_hazard, -jnp.inf))
        level = follow(0.0, start.relief[0], by_action([x is None for x in rises], 1.0), hazard)
        left = queue(rises, level.before - hazard, new.relief[1:], start.relief[1:])
        found["relief"] = Track(
            *(jnp.concatenate([x[..., None], y], axis=-1) for x, y in zip(level, left, strict=True))
        )
    before = new._replace(**{name: track.before for name, track in found.items()})
    return before, new._replace(**{name: track.last for name, track in found.items()})


def _side_by_side(tracks: Sequence[Track]) -> Track:
    return Track(*(jnp.stack(parts, axis=-1) for parts in zip(*tracks, strict=True)))
