"""The one log-density and the one recursion that every process reduces to."""

import functools
from collections.abc import Sequence
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Bool, Float, Int

from jaxrepair._precision import Values
from jaxrepair.models.baselines.baseline import Baseline
from jaxrepair.models.baselines.weibull import best_weibull
from jaxrepair.models.dynamics.affine import affine_scan, shifted
from jaxrepair.models.dynamics.frailty import GammaFrailty
from jaxrepair.models.dynamics.rows import BLOCK, Rows
from jaxrepair.models.numerics import positive_or_one, solve_increasing
from jaxrepair.models.rules.rule import Occasion, Rule, State

_Reals = Float[Array, "..."]
_Scalar = Float[Array, ""]
Covariates = dict[str, _Reals]


def choose(condition: Bool[Array, ""], if_true: Values, if_false: Values) -> Values:
    return jax.tree.map(functools.partial(jnp.where, condition), if_true, if_false)


class Dynamics(eqx.Module):
    """A process bound to the actions of some data, by position and with no labels.

    `Process._bind` makes one. Its methods are for use inside compiled code, in float64. Those
    that take a `span` look that far ahead of a state, supposing that nothing happens meanwhile,
    and work elementwise on a state whose fields have leading axes.

    Attributes:
        rules: The rule of each action.
        after_repair: The baseline of gaps that follow a corrective action, if they have their own.
        corrective: With `after_repair`, whether each action is corrective.
    """

    baseline: Baseline
    rules: tuple[Rule, ...]
    initial_age: _Scalar
    effects: Covariates
    frailty: GammaFrailty | None
    after_repair: Baseline | None
    corrective: tuple[bool, ...] | None = eqx.field(static=True)

    def init(self) -> State:
        zero = jnp.zeros(())
        state = State(age=jnp.asarray(self.initial_age, float), elapsed=zero)
        if self.after_repair is not None:
            state = state._replace(repaired=jnp.asarray(False))
        if self.frailty is not None:
            state = state._replace(failures=zero, exposure=zero)
        for rule in self.rules:
            state = rule._equip(state, len(self.rules))
        return state

    def act(self, state: State, action: Int[Array, ""], covariates: Covariates) -> State:
        """One system's state after an action; a negative code stands for none."""
        counted, repeat = state, None
        if state.repeats is not None:
            counted = state._replace(
                repeats=state.repeats + (jnp.arange(len(self.rules)) == action)
            )
            repeat = counted.repeats[action]
        if self.corrective is not None:
            counted = counted._replace(repaired=jnp.asarray(self.corrective)[action])
        occasion = Occasion(self.baseline, covariates, repeat)

        # Among rules of one kind it is enough to choose the parameters.
        alike: dict[object, Rule] = {}
        in_use: dict[object, Bool[Array, ""]] = {}
        for code, rule in enumerate(self.rules):
            numbers, settings = eqx.partition(rule, eqx.is_inexact_array)
            kind: object = (jax.tree.structure(rule), tuple(jax.tree.leaves(settings)))
            if kind in alike:
                earlier = eqx.filter(alike[kind], eqx.is_inexact_array)
                rule = eqx.combine(choose(action == code, numbers, earlier), settings)
            alike[kind], in_use[kind] = rule, in_use.get(kind, False) | (action == code)
        for kind, rule in alike.items():
            after = rule._repair(counted, occasion)._replace(elapsed=jnp.zeros(()))
            state = choose(in_use[kind], after, state)
        return state

    def advance(
        self, state: State, span: _Reals, failures: _Reals, covariates: Covariates
    ) -> State:
        """The state after an observed `span` with this many failures, before any action."""
        later = state._replace(elapsed=state.elapsed + span)
        if self.frailty is None:
            return later
        exposure = state.exposure + self._own_exposure(state, span, covariates)
        return later._replace(failures=state.failures + failures, exposure=exposure)

    def virtual_age(self, state: State, span: _Reals) -> _Reals:
        return state.virtual_age + _speed(state) * span

    def log_intensity(self, state: State, span: _Reals, covariates: Covariates) -> _Reals:
        """ln λ at the end of the span; NaN if a reduction of intensity has made λ negative."""
        own = self._own_log_intensity(state, span, covariates)
        if self.frailty is None:
            return own
        later = self.advance(state, span, jnp.zeros(()), covariates)
        return own + jnp.log(self.frailty._mean(later.failures, later.exposure))

    def exposure(self, state: State, span: _Reals, covariates: Covariates) -> _Reals:
        """λ integrated over the span; NaN if λ is negative within it."""
        own = self._own_exposure(state, span, covariates)
        if self.frailty is None:
            return own
        return self.frailty._marginal(state.failures, state.exposure, own)

    def wait(self, state: State, exposure: _Reals, covariates: Covariates) -> _Reals:
        """The span over which λ integrates to `exposure`.

        It is infinite if that never happens, and not positive or NaN if λ goes negative.
        """
        if self.frailty is not None:
            exposure = self.frailty._conditional(state.failures, state.exposure, exposure)
        exposure = exposure * jnp.exp(-self._log_factor(covariates))
        if state.relief is None:
            life = self._on_baseline(state, "residual_life", state.virtual_age, exposure)
            return life / _speed(state)
        exposure = jnp.broadcast_arrays(exposure, state.age)[0]
        span = solve_increasing(
            lambda span: self._bare_exposure(state, span),
            lambda span: jnp.exp(self._bare_log_intensity(state, span)),
            exposure,
        )
        # The search also stops where the intensity reaches zero and the function ends.
        reached = jnp.abs(self._bare_exposure(state, span) - exposure) <= 1e-6 * exposure
        return jnp.where(reached | jnp.isinf(span), span, jnp.nan)

    def states(self, rows: Rows, start: State | None = None) -> tuple[State, State]:
        """The state at the beginning of each gap, and the one after the last row."""
        new = self.init()
        if self.frailty is None and all(rule._as_mixed_kijima() is rule for rule in self.rules):
            return self._affine_states(rows, new, new if start is None else start)

        def step(carried: State, row: Rows) -> tuple[State, State]:
            before = choose(row.first, new, carried)
            after = before._replace(elapsed=before.elapsed + row.gap)
            if self.frailty is not None:
                seen = self.advance(before, row.gap, row.failures, row.covariates)
                after = choose(row.observed, seen, after)
            return self.act(after, row.action, row.covariates), before

        last, before = jax.lax.scan(step, new if start is None else start, rows)
        return before, last

    def _affine_states(self, rows: Rows, new: State, start: State) -> tuple[State, State]:
        """`states` for the Kijima family, with nothing but the recursion itself in a scan."""

        def by_action(values: Sequence[Values], otherwise: float) -> _Reals:
            chosen = jnp.full(rows.gap.shape, otherwise)
            for code, value in enumerate(values):
                chosen = jnp.where(rows.action == code, value, chosen)
            return chosen

        def follow(field: str, factor: _Reals, term: _Reals) -> tuple[_Reals, _Reals]:
            opens = rows.first | (jnp.arange(rows.gap.size) == 0)
            given = jnp.where(rows.first, getattr(new, field), getattr(start, field))
            after = affine_scan(factor * ~opens, term + jnp.where(opens, factor * given, 0.0))
            return jnp.where(opens, given, shifted(after)), after[-1]

        rules: Any = self.rules
        idle = (rows.action < 0) * 1.0
        elapsed = follow("elapsed", idle, idle * rows.gap)
        gained = by_action([rule.q for rule in rules], 0.0) * (elapsed[0] + rows.gap)
        age = follow("age", by_action([rule._older_share for rule in rules], 1.0), gained)
        before, last = (State(*pair) for pair in zip(age, elapsed, strict=True))
        if self.corrective is None:
            return before, last
        repaired = follow("repaired", idle, by_action(self.corrective, 0.0))
        return before._replace(repaired=repaired[0] > 0), last._replace(repaired=repaired[1] > 0)

    def states_after(self, rows: Rows) -> State:
        """The state just after each row and its action."""

        def finish(before: State, row: Rows) -> State:
            return self.states(jax.tree.map(lambda x: x[None], row), before)[1]

        return jax.vmap(finish)(self.states(rows)[0], rows)

    def terms(self, before: State, rows: Rows) -> Float[Array, " rows"]:
        """Each gap's log-likelihood, given the states at their beginnings."""
        exact, span = rows.failed, jnp.where(rows.observed, rows.gap, 0.0)
        terms = -self.exposure(before, span, rows.covariates)
        if rows.resolution is not None:
            tied = rows.failed & (rows.gap == 0)
            window = jnp.where(tied, rows.resolution, 0.0)
            within = jnp.where(tied, self.exposure(before, window, rows.covariates), 1.0)
            terms, exact = jnp.where(tied, jnp.log(-jnp.expm1(-within)), terms), exact & ~tied
        if rows.count is not None:
            own = self._own_exposure(before, span, rows.covariates)
            terms += rows.count * jnp.log(jnp.where(rows.count > 0, own, 1.0))
            terms -= gammaln(rows.count + 1)
            if self.frailty is not None:
                exposure = before.exposure + own
                terms += self.frailty._log_count_weight(before.failures, exposure, rows.count)
                before = before._replace(failures=before.failures + rows.count)
        log_intensity = self.log_intensity(before, span, rows.covariates)
        return terms + jnp.where(exact, log_intensity, 0.0)

    def log_prob(self, rows: Rows) -> _Scalar:
        if rows.gap.size <= BLOCK:
            return jnp.sum(self.terms(self.states(rows)[0], rows))

        def block(start: State, rows: Rows) -> tuple[State, _Scalar]:
            before, last = self.states(rows, start)
            return last, jnp.sum(self.terms(before, rows))

        return jnp.sum(jax.lax.scan(block, self.init(), rows.blocks())[1])

    def warm_start(self, rows: Rows, shape: _Scalar) -> tuple[Self, _Scalar, _Scalar]:
        """These rules with a baseline that suits the ages they give, and a log-likelihood.

        Where `warm_start_is_profile` says so, that is the highest one with these rules. `shape`
        is a guess of the best Weibull's shape, or NaN; the last result is that shape.
        """
        before = self.states(rows)[0]
        age, span = before.virtual_age, _speed(before) * rows.gap
        weibull, loglik = best_weibull(age, span, rows.failures, rows.observed, shape)
        if before.speed is not None:
            loglik += jnp.sum(rows.failures * jnp.log(before.speed))
        typical = positive_or_one(rows.failures @ (age + span) / jnp.sum(rows.failures))
        baselines = [
            each and each._like_at(weibull, typical) for each in (self.baseline, self.after_repair)
        ]
        warm = eqx.tree_at(
            lambda old: [old.baseline, old.after_repair], self, baselines, is_leaf=_is_none
        )
        return warm, jnp.where(jnp.isnan(jnp.sum(age)), jnp.nan, loglik), weibull.shape

    def warm_start_is_profile(self, rows: Rows) -> bool:
        extras = (self.frailty, self.after_repair, rows.count, rows.resolution)
        return (
            self.baseline._spans_weibull
            and all(extra is None for extra in (*extras, self.init().relief))
            and not rows.covariates
        )

    def _on_baseline(self, state: State, method: str, *arguments: _Reals) -> _Reals:
        if self.after_repair is None:
            return getattr(self.baseline, method)(*arguments)
        # Each baseline gets only its own gaps: on the other's it could overflow, which would
        # spoil the derivatives even where the value is not used.
        both = [
            getattr(baseline, method)(*(jnp.where(used, x, 0.0) for x in arguments))
            for baseline, used in (
                (self.after_repair, state.repaired),
                (self.baseline, ~state.repaired),
            )
        ]
        return jnp.where(state.repaired, both[0], both[1])

    def _log_factor(self, covariates: Covariates) -> Values:
        return sum(effect * covariates[name] for name, effect in self.effects.items())

    def _bare_log_intensity(self, state: State, span: _Reals) -> _Reals:
        """ln λ before covariates and frailty."""
        log_hazard = self._on_baseline(state, "log_hazard", self.virtual_age(state, span))
        if state.speed is not None:
            log_hazard += jnp.log(state.speed)
        if state.relief is None:
            return log_hazard
        relief = jnp.sum(state.relief, axis=-1)
        reduced = jnp.exp(jnp.where(log_hazard == jnp.inf, 0.0, log_hazard)) - relief
        regular = (reduced > 0) & (log_hazard < jnp.inf)
        edge = jnp.where(log_hazard == jnp.inf, jnp.inf, jnp.where(reduced == 0, -jnp.inf, jnp.nan))
        return jnp.where(regular, jnp.log(positive_or_one(reduced)), edge)

    def _bare_exposure(self, state: State, span: _Reals) -> _Reals:
        age, speed = state.virtual_age, _speed(state)
        exposure = self._on_baseline(state, "hazard_increment", age, speed * span)
        # A baseline's masks for age zero would take an undefined age for a harmless one.
        exposure = jnp.where(jnp.isnan(age), jnp.nan, exposure)
        if state.relief is None:
            return exposure
        relief = jnp.sum(state.relief, axis=-1)
        # A hazard that is not monotone can dip below the relief inside the span.
        shares = jnp.linspace(0, 1, 9).reshape((-1,) + (1,) * exposure.ndim)
        ages = positive_or_one(age + shares * speed * span)
        lowest = speed * jnp.min(self._on_baseline(state, "hazard", ages), axis=0)
        negative = (span > 0) & (lowest < relief * (1 - 1e-12))
        return jnp.where(negative, jnp.nan, exposure - relief * span)

    def _own_log_intensity(self, state: State, span: _Reals, covariates: Covariates) -> _Reals:
        """ln λ of a system whose frailty is 1."""
        return self._bare_log_intensity(state, span) + self._log_factor(covariates)

    def _own_exposure(self, state: State, span: _Reals, covariates: Covariates) -> _Reals:
        bare = self._bare_exposure(state, span)
        return bare * jnp.exp(self._log_factor(covariates)) if self.effects else bare


def _speed(state: State) -> Values:
    return 1.0 if state.speed is None else state.speed


def _is_none(node: object) -> bool:
    return node is None
