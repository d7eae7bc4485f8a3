"""The virtual-age process: a baseline's hazard, at an age that the rules set."""

from typing import Any, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxrepair.models.baselines.baseline import Baseline
from jaxrepair.models.baselines.weibull import Weibull, best_weibull
from jaxrepair.models.dynamics import affine
from jaxrepair.models.dynamics.interface import Covariates, Dynamics, Survey, as_arrays, choose
from jaxrepair.models.dynamics.recursion import AgeState, apply_changes, new_state
from jaxrepair.models.dynamics.rows import Rows
from jaxrepair.models.logarithms import log
from jaxrepair.models.numerics import positive_or_one, total
from jaxrepair.models.rules.rule import Change, Kept, Rule

_Reals = Float[Array, "..."]
# Rounding may leave an age of zero below it by this share of the age before.
_ROUNDED_AGE = 1e-9
# Where a hazard that is not monotone is checked against the relief, as shares of the span.
_CHECKPOINTS = 9
# The least Weibull shape that a fit starts from under a reduction of intensity.
_LEAST_RISE = 1.2


class _Outcome(NamedTuple):
    """What a user's rule gives."""

    age: Array
    state: Any


class Ageing(Dynamics[AgeState]):
    """Bound to the actions of some data by position, with no labels.

    Attributes:
        rules: The rule of each action.
        owners: For each action with a user's rule, the first action that has the same one. That
            action's place in the state's `memory` serves them all.
    """

    baseline: Baseline
    rules: tuple[Rule, ...]
    initial_age: Float[Array, ""]
    owners: tuple[int | None, ...] = eqx.field(static=True)

    def init(self) -> AgeState:
        neutral = {name: jnp.zeros(()) for rule in self.rules for name in rule.covariate_names}
        changes = [change for change in self._changes(neutral) if change is not None]
        memory = {code: as_arrays(self.rules[code].initial_state()) for code in self._own_rules}
        return new_state(self.initial_age, changes, len(self.rules))._replace(memory=memory or None)

    def log_intensity(self, state: AgeState, span: _Reals, covariates: Covariates) -> _Reals:
        log_hazard = self.baseline.log_hazard(state.age_in(span))
        if state.speed is not None:
            log_hazard += log(state.speed)
        if state.relief is None:
            return log_hazard
        relief = jnp.sum(state.relief, axis=-1)
        reduced = jnp.exp(jnp.where(log_hazard == jnp.inf, 0.0, log_hazard)) - relief
        regular = (reduced > 0) & (log_hazard < jnp.inf)
        edge = jnp.where(log_hazard == jnp.inf, jnp.inf, jnp.where(reduced == 0, -jnp.inf, jnp.nan))
        return jnp.where(regular, log(positive_or_one(reduced)), edge)

    def exposure(self, state: AgeState, span: _Reals, covariates: Covariates) -> _Reals:
        age = state.virtual_age
        exposure = self.baseline.hazard_increment(age, state.pace * span)
        # A baseline's masks for age zero would take an undefined age for a harmless one.
        exposure = jnp.where(jnp.isnan(age), jnp.nan, exposure)
        if state.relief is None:
            return exposure
        relief = jnp.sum(state.relief, axis=-1)
        count = 2 if self.baseline._least_at_an_end else _CHECKPOINTS
        shares = jnp.linspace(0, 1, count).reshape((-1,) + (1,) * exposure.ndim)
        hazards = self.baseline.hazard(positive_or_one(state.age_in(shares * span)))
        negative = (span > 0) & (state.pace * jnp.min(hazards, axis=0) < relief * (1 - 1e-12))
        return jnp.where(negative, jnp.nan, exposure - relief * span)

    def wait(self, state: AgeState, exposure: _Reals, covariates: Covariates) -> _Reals:
        if state.relief is None:
            return self.baseline.residual_life(state.virtual_age, exposure) / state.pace
        return super().wait(state, jnp.broadcast_arrays(exposure, state.age)[0], covariates)

    def advance(
        self, state: AgeState, span: _Reals, failures: _Reals, covariates: Covariates
    ) -> AgeState:
        return state._replace(elapsed=state.elapsed + span)

    def act(self, state: AgeState, action: Int[Array, ""], covariates: Covariates) -> AgeState:
        outcomes = {code: self._repaired(code, state, covariates) for code in self._own_rules}
        # To the other rules, a user's has kept one share of every gap's age.
        shares = {code: x.age / positive_or_one(state.virtual_age) for code, x in outcomes.items()}
        changes = [
            change or Change(Kept(shares[owner], shares[owner]))  # type: ignore[index]
            for change, owner in zip(self._changes(covariates), self.owners, strict=True)
        ]
        new = self.init()
        after = apply_changes(
            changes, self.baseline, action, state.elapsed, affine.one_step, new, state
        )[1]
        age, memory = after.age, dict(state.memory or {})
        for code, (change, owner) in enumerate(zip(changes, self.owners, strict=True)):
            if owner is not None:
                memory[owner] = choose(action == code, outcomes[owner].state, memory[owner])
                age = jnp.where(action == code, outcomes[owner].age, age)
            elif change.renews and memory:
                memory = choose(action == code, new.memory or {}, memory)
        elapsed = jnp.where(action < 0, state.elapsed, 0.0)
        return after._replace(age=age, elapsed=elapsed, memory=memory or None)

    def states(self, rows: Rows, start: AgeState | None = None) -> tuple[AgeState, AgeState]:
        if self._own_rules:
            return super().states(rows, start)
        new = self.init()
        start = new if start is None else start
        elapsed, changes = affine.since_action(rows, start.elapsed), self._changes(rows.covariates)
        since, follow = elapsed.before + rows.gap, affine.along(rows)
        before, last = apply_changes(changes, self.baseline, rows.action, since, follow, new, start)
        return before._replace(elapsed=elapsed.before), last._replace(elapsed=elapsed.last)

    def _survey(self, rows: Rows, shape: Float[Array, ""]) -> Survey[Self]:
        before = self.states(rows)[0]
        age, span = before.virtual_age, before.pace * rows.gap
        weibull, loglik = best_weibull(age, span, rows.failures, rows.observed, shape)
        if before.speed is not None:
            loglik += total(rows.failures * log(before.speed))
        typical = positive_or_one(total(rows.failures * (age + span)) / total(rows.failures))
        if before.relief is not None:
            # A falling hazard would leave no intensity, and so no slope for a climb to follow.
            rising = jnp.maximum(weibull.shape, _LEAST_RISE)
            weibull = Weibull(
                typical * (weibull.scale / typical) ** (weibull.shape / rising), rising
            )
        warm = eqx.tree_at(lambda old: old.baseline, self, self.baseline._like_at(weibull, typical))
        loglik = jnp.where(jnp.isnan(total(age)), jnp.nan, loglik)
        return Survey(warm, loglik, weibull.scale, weibull.shape, typical)

    def _survey_is_profile(self, rows: Rows) -> bool:
        extras = (rows.count, rows.resolution, self.init().relief)
        return (
            self.baseline._spans_weibull
            and all(extra is None for extra in extras)
            and not rows.covariates
        )

    @property
    def _own_rules(self) -> list[int]:
        return [code for code, owner in enumerate(self.owners) if owner == code]

    def _changes(self, covariates: Covariates) -> list[Any]:
        return [rule._given(covariates)._change() for rule in self.rules]

    def _repaired(self, code: int, state: AgeState, covariates: Covariates) -> _Outcome:
        rule, memory = self.rules[code]._given(covariates), (state.memory or {})[code]
        age, memory = rule.after_action(state.age, state.gained, memory, covariates)
        age = jnp.asarray(age, float)
        # No hazard is defined at a negative age.
        age = jnp.where(
            age >= 0, age, jnp.where(age > -_ROUNDED_AGE * state.virtual_age, 0, jnp.nan)
        )
        return _Outcome(age, as_arrays(memory))
