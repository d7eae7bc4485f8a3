"""An average over models for each mode of failure, and the draws of the machine that they make."""

import dataclasses
import functools
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxrepair._display import Result, Table, counted, paragraph, sections
from jaxrepair.data.histories import Histories
from jaxrepair.inference.averaging.average_record import Member, draws_of
from jaxrepair.inference.averaging.average_result import Average
from jaxrepair.inference.posing import make_space
from jaxrepair.inference.space import Space
from jaxrepair.models.baselines.weibull import Weibull
from jaxrepair.models.dynamics.frailty import GammaFrailty
from jaxrepair.models.modes.process import Modes, paired_parameters
from jaxrepair.models.one_model import Estimated, OneModel
from jaxrepair.models.parameters import CORRECTIVE, map_parameters
from jaxrepair.models.process_kinds import VirtualAge
from jaxrepair.models.processes import Process
from jaxrepair.models.rules.by_action import PREVENTIVE
from jaxrepair.models.rules.kijima import mixed_kijima

_Values = Float[np.ndarray, "draws free"]


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class ModeAverage(Estimated, Result):
    """An average for each mode of failure. `average` makes one when it is given `modes`.

    Forecasts and plans take it as they take a fit with modes. `to_frame` has a row for each mode.

    Attributes:
        modes: For each mode, the `Average` of its own histories, which has its own weights.
        data: The histories of the whole machines.
        acts_on: "own" if a failure acts on its own mode alone, or "all" if it acts on every mode.
        warnings: Those of all the modes, each with its mode's name.
    """

    modes: dict[str, Average]
    data: Histories
    acts_on: str
    warnings: tuple[str, ...]
    _keys = ("acts_on",)

    @property
    def name(self) -> str:
        """A description, such as "an average of models for each of 3 modes"."""
        return f"an average of models for each of {counted(len(self.modes), 'mode')}"

    @functools.cached_property
    def model(self) -> Modes:
        """Each mode's likeliest model, at its posterior medians."""
        return _machine(self, {mode: each.model for mode, each in self.modes.items()})

    def _one_model(self, purpose: str) -> OneModel:
        caveat = (
            f"For {purpose}, each mode's average is reduced to the medians of its likeliest model. "
            "To mean just that, give average.model; for the spread, use forecast or group_plan."
        )
        return OneModel(self.model, self.data, (caveat,))

    def _tabulate(self) -> Table:
        names = ["mode", "events", "likeliest", "weight", "wear_probability", "wear_verdict"]
        rows = (
            (
                mode,
                each.data.num_failures,
                *next(iter(each.weights.items())),
                each.wear_probability,
                each.wear_verdict,
            )
            for mode, each in self.modes.items()
        )
        return Table.of_rows(
            names,
            rows,
            index=True,
            headings={"wear_probability": "P(wear)", "wear_verdict": "hazard"},
            formats={"weight": ".2f", "wear_probability": ".3f"},
            words=("likeliest", "wear_verdict"),
        )

    def to_dict(self) -> dict[str, Any]:
        modes = {mode: each.to_dict() for mode, each in self.modes.items()}
        return self._document(modes=modes)

    def summary(self) -> str:
        reach = "its own mode alone" if self.acts_on == "own" else "every mode"
        title = f"{self.name[0].upper()}{self.name[1:]}"
        return sections(title, self._tabulate(), paragraph(f"A repair is taken to act on {reach}."))


def _machine(whole: ModeAverage, parts: dict[str, Process]) -> Modes:
    return Modes(parts, acts_on=whole.acts_on)


def machine_draws(
    whole: ModeAverage, count: int, stream: np.random.Generator
) -> list[tuple[Space, _Values]]:
    """Draws of the whole machine, form after form."""
    forms, chosen, tables = {}, [], {}
    frail = any(
        x.fit.space.structure.has_frailty for y in whole.modes.values() for x in y.drawn_from
    )
    for mode, average in whole.modes.items():
        drawn = [_in_usual_form(*each, frail) for each in draws_of(average, count)]
        kinds = [kind for kind, _, _ in drawn]
        forms[mode] = [model for _, model, _ in drawn]
        # The modes are independent, so each one's draws come in an order of their own.
        order = stream.permutation(count)
        sizes = [len(values) for _, _, values in drawn]
        chosen.append(np.repeat([*map(kinds.index, kinds)], sizes)[order])
        rows = [row for _, _, values in drawn for row in values]
        tables[mode] = [rows[at] for at in order]
    combinations, which = np.unique(np.transpose(chosen), axis=0, return_inverse=True)
    found = []
    for index, combination in enumerate(combinations):
        model = _machine(whole, {x: forms[x][at] for x, at in zip(forms, combination, strict=True)})
        taken = np.flatnonzero(which.ravel() == index)
        columns = [np.array([tables[x][at] for at in taken]) for x in paired_parameters(model)]
        found.append((make_space(model, whole.data), np.hstack(columns)))
    return found


def _in_usual_form(member: Member, values: _Values, frail: bool) -> tuple[object, Process, _Values]:
    """A key that like forms share, a model of that form, and the draws of all its parameters.

    Written as the mix with a Weibull, all the usual models are one. The machine's draws are then
    of one model too, and not of every combination of its modes' models.
    """
    model, general = member.form.model_at(values.T), member.form.general
    key: object = member
    if (
        general.is_kijima
        and general.power_law
        and not (general.switches or general.repair_covariates)
    ):
        model, key = _as_mix(model, member.form, frail), None
    table = np.stack([np.broadcast_to(x, len(values)) for x in model.params.values()], axis=1)
    first = map_parameters(model, lambda x: np.ravel(x.value)[0])
    return key, first, table


def _as_mix(model: Process, space: Space, frail: bool) -> Process:
    structure = model.structure()
    repairs = [x for x, planned in zip(space.actions, space.preventive, strict=True) if not planned]
    named = {CORRECTIVE: (repairs or [CORRECTIVE])[0]} | {x: x for x in repairs[1:]}
    rules: Any = {key: structure.kijima(label, False) for key, label in named.items()}
    rules[PREVENTIVE] = structure.kijima(PREVENTIVE, True)
    law: Any = structure.power_law
    return VirtualAge(
        Weibull(law.scale, law.shape),
        {key: mixed_kijima(np.float64(x.q), np.float64(x.theta)) for key, x in rules.items()},
        initial_age=model.initial_age,
        effects=model.effects,
        frailty=(model.frailty or GammaFrailty(0.0)) if frail else None,
    )
