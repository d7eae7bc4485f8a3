"""A model written by hand as TOML: a name, the options of `fit`, and a table of parameters."""

import dataclasses
import re
import tomllib
from pathlib import Path
from typing import Any

import numpy as np

from jaxrepair._display import listing
from jaxrepair._files import PathLike
from jaxrepair.data.histories import Histories
from jaxrepair.data.labels import PM_WORDS, fold
from jaxrepair.errors import DataError, ModelError
from jaxrepair.models.baselines.spline import Spline
from jaxrepair.models.catalogue import build_model
from jaxrepair.models.parameters import (
    CORRECTIVE,
    match_names,
    parameters_of,
    spread_names,
)
from jaxrepair.models.processes import Process
from jaxrepair.models.rules.by_action import PREVENTIVE

_EXAMPLE = 'model = "kijima2" and, under [params], scale = 100, shape = 2.5 and q = 0.4'


def read_model_file(path: PathLike) -> tuple[Process, dict[str, float] | None]:
    """The model, and the odds of the actions after a failure if an [actions] table gives them."""
    try:
        settings = tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    except ValueError as error:
        raise DataError(f"{path} is not TOML in UTF-8: {error}. Correct it there.") from error
    name, params = settings.pop("model", None), settings.pop("params", None)
    actions = settings.pop("actions", None)
    if not (
        isinstance(name, str) and _all_numbers(params, lists=True) and _all_numbers(actions or {})
    ):
        raise ModelError(
            f"{path} needs a model's name and a number for each parameter: {_EXAMPLE}."
        )
    if wrong := [
        key for key in ("baseline", "pm", "frailty") if not isinstance(settings.get(key, ""), str)
    ]:
        raise ModelError(f"In {path}, {wrong[0]} must be a name in quotes.")

    labelled: dict[str, list[str]] = {"theta": [], "effect": [], "repair_effect": []}
    for field, label in re.findall(r"^(\w+)\[(.*)\]$", "\n".join(params), re.MULTILINE):
        labelled.get(field, []).append(label)
    labels = list(dict.fromkeys([*(actions or ()), *labelled["theta"]])) or [CORRECTIVE]
    labels += [] if any(fold(label) in PM_WORDS for label in labels) else [PREVENTIVE]
    stand_in = dataclasses.replace(
        Histories.from_times([1.0]),
        actions=tuple(labels),
        preventive=tuple(fold(label) in PM_WORDS for label in labels),
        covariates=dict.fromkeys(labelled["effect"] + labelled["repair_effect"], np.zeros(1)),
    )
    named = {
        "covariates": labelled["effect"],
        "repair_covariates": labelled["repair_effect"] or None,
    }
    if "knots" in settings:
        if fold(settings.get("baseline", "")) != "spline":
            raise ModelError(f'In {path}, knots need baseline = "spline". Add that, or drop them.')
        settings["baseline"] = Spline(knots=settings.pop("knots"))
    model = build_model(name, stand_in, **(settings | named))
    fitted = [each for each in parameters_of(model) if each.constraint.fitted]
    given = match_names(spread_names(params, fitted), model.params)
    if missing := [each.name for each in fitted if each.name not in given]:
        raise ModelError(f"{path} gives no value for {listing(missing)}. Add it under [params].")
    model = model.with_params(params)
    if lists := [name for name, value in model.params.items() if np.ndim(value)]:
        raise ModelError(f"In {path}, {lists[0]} is a list. Give one number for it.")
    return model, actions


def _all_numbers(table: Any, *, lists: bool = False) -> bool:
    """Whether this is a table of numbers; with `lists`, also of lists of them."""
    return isinstance(table, dict) and all(
        isinstance(number, int | float)
        for value in table.values()
        for number in (value if lists and isinstance(value, list) else [value])
    )
