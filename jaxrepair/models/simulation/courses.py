"""All that happens to simulated systems besides failing: their policies and booked stops."""

from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Float

from jaxrepair._precision import Values
from jaxrepair.data.histories import NO_MODE
from jaxrepair.data.labels import FAILURE_WORDS, PM_WORDS, fold
from jaxrepair.errors import ModelError
from jaxrepair.models.dynamics.interface import Covariates
from jaxrepair.models.modes.events import PLANNED, RETIRED
from jaxrepair.models.modes.process import position_of
from jaxrepair.models.simulation.policy import (
    Actions,
    Odds,
    Policies,
    Policy,
    WhenItHappens,
    as_odds,
    as_policies,
    mode_of,
)


class Schedule(NamedTuple):
    """Stops at fixed times, for many systems end to end. Each one's last is at infinity.

    `observed` and `covariates` hold for the stretch that leads up to the stop.
    """

    time: Values
    action: Values
    observed: Values
    covariates: Covariates
    mode: Values = None


class ByMode(NamedTuple):
    """What a course adds for a model with modes.

    Attributes:
        aims: For each policy, the mode that its stops act on; -1 for the whole machine.
        watched: For each policy, the mode whose state it sees; -1 for the whole machine's.
        labels: For each mode, the action that bears its name and so follows its failures, or -1.
    """

    aims: tuple[int, ...]
    watched: tuple[int, ...]
    labels: tuple[int, ...]


class Course(eqx.Module):
    """All that happens to systems besides failing.

    Attributes:
        odds: The cumulative odds of the actions: first at a failure, then at each policy's stops,
            and then a row for each action that a policy may choose from the state.
    """

    policies: tuple[Policy, ...]
    odds: Float[Values, "causes actions"]
    schedule: Schedule | None = None
    by_mode: ByMode | None = eqx.field(static=True, default=None)

    @property
    def breadth(self) -> int:
        """What a step costs, in steps of a model without modes."""
        return 1 if self.by_mode is None else len(self.by_mode.labels)

    @property
    def uniforms(self) -> int:
        """How many uniform draws a step needs."""
        return len(self.policies) + (self.by_mode is not None) + (self.odds.shape[1] > 1)


def plan_course(
    policy: Policies,
    repairs: Actions | Odds,
    actions: Sequence[str] = (),
    preventive: Sequence[bool] = (),
    modes: Sequence[str] = (),
) -> tuple[Course, tuple[str, ...], tuple[bool, ...]]:
    """A course, with the action labels and kinds to bind a model to.

    The labels begin with `actions`, so that states found along data with those remain valid.
    """
    policies = as_policies(policy)
    aims = [NO_MODE if (x := mode_of(each)) is None else position_of(x, modes) for each in policies]
    watched = list(aims)
    usual_pm = next((x for x, kind in zip(actions, preventive, strict=True) if kind), "pm")
    for at, name in enumerate(modes):
        if name in (PLANNED, RETIRED):
            policies += (WhenItHappens(action=as_odds(usual_pm)),)
            aims, watched = [*aims, at if name == RETIRED else NO_MODE], [*watched, at]
    causes = [as_odds(repairs), *(each.action for each in policies)]
    causes += [as_odds(label) for each in policies for label in each._choices]
    if modes and len(causes) > 1 + len(policies):
        raise ModelError(
            "This policy chooses its action by one virtual age, and a model with modes has "
            "several. Give it one mode's model, from model.parts."
        )
    known = {fold(label): (label, kind) for label, kind in zip(actions, preventive, strict=True)}
    for cause, odds in enumerate(causes):
        for label, _ in odds:
            planned = fold(label) in PM_WORDS or (cause > 0 and fold(label) not in FAILURE_WORDS)
            known.setdefault(fold(label), (label, planned))
    table = np.zeros((len(causes), len(known)))
    for cause, odds in enumerate(causes):
        for label, probability in odds:
            table[cause, list(known).index(fold(label))] += probability
    labels, kinds = zip(*known.values(), strict=True)
    named = (
        list(known).index(x) if x in known.keys() - {"failure"} else -1 for x in map(fold, modes)
    )
    by_mode = ByMode(tuple(aims), tuple(watched), tuple(named)) if modes else None
    return Course(policies, np.cumsum(table, axis=1), by_mode=by_mode), labels, kinds
