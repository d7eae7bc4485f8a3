"""The model of a machine whose parts fail, and are repaired, each in its own way."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NoReturn, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrepair._compiling import compiled
from jaxrepair._display import listing
from jaxrepair._precision import Values, float64
from jaxrepair.data.histories import Histories
from jaxrepair.data.labels import FAILURE_WORDS, PM_WORDS, fold
from jaxrepair.errors import ModelError
from jaxrepair.models.dynamics import evaluation
from jaxrepair.models.dynamics.competing import Competing, seen_by
from jaxrepair.models.dynamics.interface import Dynamics
from jaxrepair.models.dynamics.rows import Rows
from jaxrepair.models.modes import events
from jaxrepair.models.modes.events import PLANNED, RETIRED, Reach, Route
from jaxrepair.models.parameters import CORRECTIVE, Parameter, parameters_of
from jaxrepair.models.process_kinds import as_process
from jaxrepair.models.processes import Process, SystemLabel, bind, one_system
from jaxrepair.models.rules.untouched import Untouched
from jaxrepair.models.structure import Structure


class Modes(Process):
    """A machine with several modes of failure, each with its own baseline, rules and age.

    Among a mode's rules, "failure" is for its own failures, and another mode's name is for the
    failures of that mode. A PM whose row names a mode acts on that mode alone, and any other PM
    acts on all. Parameters carry their mode's name, as in `shape[gear]` and `q[belt,gear]`.

    Three names have a special meaning. "other" takes every failure whose mode the model does not
    name. "planned" has the PMs as its events, and "retired" has the retirements, which end a
    history.

    The methods of `Process` describe the whole machine. For the age, the rules or the frailty of
    one mode, ask its model in `parts`, with the histories from `history`.

    Args:
        parts: The model of each mode, such as a `VirtualAge`, by the name of the mode.
        acts_on: "own" if a failure leaves untouched the modes that have no rule for it, or "all"
            if it acts on each as that mode's own failures do.

    Attributes:
        baseline, rules, effects: None or empty, since each of the `parts` has its own.

    Example:
        >>> gear = jrp.VirtualAge(jrp.Weibull(180.0, 2.2), jrp.KijimaI(0.15))
        >>> belt = jrp.VirtualAge(jrp.Weibull(60.0, 3.5), jrp.Perfect())
        >>> list(jrp.Modes({"gear": gear, "belt": belt}).params)
        ['scale[belt]', 'shape[belt]', 'scale[gear]', 'shape[gear]', 'q[gear]']
    """

    parts: dict[str, Process] = eqx.field(kw_only=True)
    # JAX sorts the keys of a dict, which would lose the order of the modes.
    _order: tuple[str, ...] = eqx.field(static=True, kw_only=True)
    acts_on: str = eqx.field(static=True, kw_only=True)

    def __init__(self, parts: Mapping[str, Process | Dynamics], *, acts_on: str = "own") -> None:
        if acts_on not in ("own", "all"):
            raise ModelError(f'There is no choice {acts_on!r} for the modes. Give "own" or "all".')
        if not isinstance(parts, Mapping) or not parts.keys() - {PLANNED, RETIRED}:
            raise ModelError(
                'Give a dict with a mode of failure, such as {"gear": VirtualAge(...)}.'
            )
        self.parts = {str(name): as_process(part) for name, part in parts.items()}
        for name, part in self.parts.items():
            if not isinstance(part, Process) or isinstance(part, Modes):
                raise ModelError(
                    f"The mode {name!r} needs a model of one mode, such as VirtualAge."
                )
        if len({fold(name) for name in self.parts}) < len(parts):
            raise ModelError(f"Two of the modes {listing(parts)} have one name. Rename one.")
        self._order, self.acts_on = tuple(self.parts), acts_on
        # All that a process holds is in the parts.
        self.baseline = self.after_repair = self.frailty = None  # type: ignore[assignment]
        self.rules, self.effects, self.initial_age, self.pm_as_corrective = {}, {}, {}, False

    @property
    def modes(self) -> tuple[str, ...]:
        return self._order

    @property
    def covariate_names(self) -> tuple[str, ...]:
        return tuple(sorted({name for x in self.parts.values() for name in x.covariate_names}))

    def structure(self, varying: Collection[str] = ()) -> Structure:
        own = {
            mode: [inner.name for outer, inner in pairs if outer.name in varying]
            for mode, pairs in (paired_parameters(self) if varying else {}).items()
        }
        return Structure(
            baselines={},
            rules={},
            general_rules={},
            pm_as_corrective=False,
            effects={},
            covariate_names=self.covariate_names,
            frailty_variance=None,
            initial_age=0.0,
            parts={name: self.parts[name].structure(own.get(name, ())) for name in self.modes},
        )

    def with_params(self, values: Mapping[str, Any]) -> Self:
        """As for any model. A plain `initial_age` is that of every part."""
        given = dict(values)
        if (age := given.pop("initial_age", None)) is not None:
            given = {x.name: age for x in parameters_of(self) if x.field == "initial_age"} | given
        return super().with_params(given)

    def history(self, data: Histories, mode: str) -> Histories:
        """Return the data as one mode sees them: its own failures, and the actions that reach it.

        `parts[mode]` is an ordinary model of these histories.

        Args:
            data: The histories of the whole machines.
            mode: The name of the mode.
        """
        at = position_of(mode, self.modes)
        return events.view(data, self.modes, at, routes(self, data.actions, data.preventive)[at])

    @float64
    def mode_probabilities(
        self, data: Histories, time: Values, *, system: SystemLabel = None
    ) -> dict[str, Values]:
        """Return, for each mode, the probability that an event at some time would be of that mode.

        Args:
            data: The histories.
            time: A time on the system's own clock, or an array of them.
            system: The system's label, which is needed if the data hold several.
        """
        data = one_system(data, system)
        self.intensity(data, time)  # Checks the times, and that the model is defined.
        shares = self._run(
            _shares_over_time, data, jnp.asarray(time, float), jnp.asarray(data.time)
        )
        return {name: shares[..., at] for at, name in enumerate(self.modes)}

    def rule_for(self, label: str, *, preventive: bool) -> NoReturn:
        raise _one_for_each("repair rule")

    def effective_ages(self, data: Histories) -> NoReturn:
        raise _one_for_each("virtual age")

    def frailties(self, data: Histories) -> NoReturn:
        raise _one_for_each("frailty")

    def virtual_age(self, data: Histories, time: Values, *, system: SystemLabel = None) -> NoReturn:
        raise _one_for_each("virtual age")

    def _bind(self, actions: Sequence[str], preventive: Sequence[bool]) -> Dynamics:
        ways = routes(self, tuple(actions), tuple(preventive))
        tables = [_tables(name, way) for name, way in zip(self.modes, ways, strict=True)]
        return Competing(
            tuple(
                bind(self.parts[name], way.actions, way.preventive)
                for name, way in zip(self.modes, ways, strict=True)
            ),
            np.stack([codes for codes, _ in tables]),
            np.stack([fails for _, fails in tables]),
            tuple(at for at, name in enumerate(self.modes) if name not in (PLANNED, RETIRED)),
            self.modes.index(RETIRED) if RETIRED in self.modes else None,
        )

    def _marked(self, rows: Rows, data: Histories) -> Rows:
        retires = events.retirements(data) if RETIRED in self.modes else None
        return rows._replace(event=events.events_of(data, self.modes), retires=retires)

    def _why_undefined(self, data: Histories, row: int) -> str:
        return f"in one of the modes, {evaluation.NEGATIVE_INTENSITY}"

    def __repr__(self) -> str:
        parts = ", ".join(f"{name!r}: {self.parts[name]!r}" for name in self.modes)
        return f"Modes({{{parts}}}, acts_on={self.acts_on!r})"


def _one_for_each(what: str) -> ModelError:
    return ModelError(
        f"Each mode has a {what} of its own. Ask model.parts[mode], with the histories "
        "model.history(data, mode)."
    )


def position_of(mode: str, names: Sequence[str]) -> int:
    if fold(str(mode)) not in (folded := [*map(fold, names)]):
        known = f"Its modes are {listing(names, 20)}" if names else 'Use Modes, or modes="own"'
        raise ModelError(f"The model has no mode {mode!r}. {known}.")
    return folded.index(fold(str(mode)))


def _reach(model: Modes, name: str, actions: Sequence[tuple[str, bool]]) -> Reach:
    part = model.parts[name]
    keys = {fold(key) for key in part.rules} - FAILURE_WORDS - PM_WORDS
    named = tuple(x for x in model.modes if x != name and fold(x) in keys)
    untouched: frozenset[tuple[str, bool]] = frozenset()
    if any(isinstance(rule, Untouched) for rule in part.rules.values()):
        known = [*actions, *((x, False) for x in named)]
        known = [x for x in known if x[1] or fold(x[0]) in keys or CORRECTIVE in part.rules]
        rules = (part.rule_for(label, preventive=kind) for label, kind in known)
        untouched = frozenset(x for x, y in zip(known, rules, strict=True) if type(y) is Untouched)
    # A PM is perfect by default, but it does not put off a retirement unless the model says so.
    heeds_stops = name != RETIRED or any(fold(key) in PM_WORDS for key in part.rules)
    return Reach(named, model.acts_on == "all", heeds_stops, untouched)


def routes(model: Modes, actions: tuple[str, ...], preventive: tuple[bool, ...]) -> list[Route]:
    """In the order of the modes."""
    pairs = list(zip(actions, preventive, strict=True))
    return [
        events.route(model.modes, at, _reach(model, name, pairs), actions, preventive)
        for at, name in enumerate(model.modes)
    ]


def _tables(name: str, way: Route) -> tuple[np.ndarray, np.ndarray]:
    retires = np.full_like(way.fails[:1], name == RETIRED)
    return np.vstack([way.codes, way.codes[-1:]]), np.vstack([way.fails, retires])


def rows_of_mode(rows: Rows, name: str, part: Process, way: Route) -> Rows:
    """All the rows, so that every mode's have one length and share their compiled programs."""
    covariates = {key: rows.covariates[key] for key in part.covariate_names}
    return seen_by(rows._replace(covariates=covariates), *_tables(name, way))


def are_independent(model: Modes) -> bool:
    """Whether each mode runs as if alone: no failure reaches another, and no stop is a mode."""
    if {PLANNED, RETIRED} & {*model.modes} or (model.acts_on == "all" and len(model.modes) > 1):
        return False
    return not any(
        (other, False) not in reach.untouched
        for reach in (_reach(model, name, []) for name in model.modes)
        for other in reach.named
    )


def paired_parameters(model: Modes) -> dict[str, list[tuple[Parameter, Parameter]]]:
    """By mode, each parameter as the whole model names it and as its part does."""
    whole = iter(parameters_of(model))
    return {
        name: [(next(whole), each) for each in parameters_of(model.parts[name])]
        for name in sorted(model.modes, key=lambda name: (name != CORRECTIVE, name))
    }


def history_of(model: Process, data: Histories, mode: str) -> Histories:
    assert isinstance(model, Modes)
    return model.history(data, mode)


def with_parts(model: Modes, parts: Mapping[str, Process]) -> Modes:
    return Modes({name: parts[name] for name in model.modes}, acts_on=model.acts_on)


@compiled
def _shares_over_time(
    dynamics: Competing, rows: Rows, time: Float[Array, "..."], row_times: Float[Array, " real"]
) -> Array:
    state, span, covariates = evaluation.at_times(dynamics, rows, time, row_times)[:3]
    return jax.nn.softmax(dynamics.log_intensities(state, span, covariates).clip(-1e300, 1e300))
