"""What every call reads from a model, a fit or a posterior: one model, and the data behind it.

This is the lower half of the one conversion, for calls that need a single model. Those that can
use uncertainty take `inference/evidence.py`, which builds on it.
"""

import inspect
import warnings
from typing import NamedTuple

import numpy as np

from jaxrepair.data.histories import NO_ACTION, Histories
from jaxrepair.errors import JaxrepairWarning, ModelError
from jaxrepair.models.dynamics.interface import Dynamics
from jaxrepair.models.dynamics.rows import check_histories
from jaxrepair.models.parameters import CORRECTIVE
from jaxrepair.models.process_kinds import as_process
from jaxrepair.models.processes import Process
from jaxrepair.models.simulation.courses import Course, plan_course
from jaxrepair.models.simulation.policy import Actions, Odds, Policies, as_odds


class Estimated:
    """A result that was learnt from data, such as a fit or a posterior."""

    def _one_model(self, purpose: str) -> "OneModel":
        """The model that stands for this result. Raises if there is none."""
        raise NotImplementedError


class OneModel(NamedTuple):
    """A model, any data that it came from, and what was left out in making it one."""

    model: Process
    data: Histories | None = None
    caveats: tuple[str, ...] = ()

    def histories(self, given: Histories | None = None) -> Histories:
        """The data that the caller gave, or else the model's own."""
        data = self.data if given is None else given
        if data is None:
            raise ModelError("A model has no data of its own. Give them too, or give a fit.")
        check_histories(data)
        return data

    def repairs(self) -> Odds:
        """The odds of the actions at a failure: as observed, or else equal."""
        if self.data is not None and np.any(self.data.failed):
            return observed_repairs(self.data)
        return as_odds(dict.fromkeys(self.model.structure().repair_labels, 1.0))

    def course(
        self, policy: Policies, actions: Actions | Odds | None = None
    ) -> tuple[Course, tuple[str, ...], tuple[bool, ...]]:
        """The course under `policy`, its action labels, and which of those are preventive."""
        known = ((), ()) if self.data is None else (self.data.actions, self.data.preventive)
        return plan_course(policy, actions or self.repairs(), *known, self.model.modes)


# What users may give wherever a model is wanted.
ModelLike = Process | Dynamics | Estimated | OneModel


def one_model(given: ModelLike, purpose: str, *, warn: bool = True) -> OneModel:
    """A model as it is, a fit's estimates, or a posterior's medians.

    Args:
        purpose: Names the call's result, for messages: "it gives no {purpose}".
        warn: False if the caller will put the `caveats` among its own result's warnings.
    """
    if isinstance(given, OneModel):
        return given
    if isinstance(given, Estimated):
        found = given._one_model(purpose)
        for caveat in found.caveats if warn else ():
            warn_caller(caveat)
        return found
    # Any other result that holds a model, such as an approximation, stands for that.
    model, data = as_process(getattr(given, "model", given)), getattr(given, "data", None)
    if not isinstance(model, Process):
        raise ModelError(
            f"For {purpose}, give a model, a fit or a posterior, not a {type(given).__name__}. "
            "From data, call fit first, or build a model with VirtualAge."
        )
    return OneModel(model, data if isinstance(data, Histories) else None)


def observed_repairs(data: Histories) -> Odds:
    """The frequencies of the actions that followed failures."""
    done = np.asarray(data.action)[np.asarray(data.failed)]
    counts = np.bincount(done[done != NO_ACTION], minlength=len(data.actions))
    seen = {label: count for label, count in zip(data.actions, counts, strict=True) if count}
    return as_odds(seen or CORRECTIVE)


def warn_caller(message: str) -> None:
    """A warning that points at the line which called the package, however deep it arose."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("jaxrepair."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, JaxrepairWarning, stacklevel=level)
