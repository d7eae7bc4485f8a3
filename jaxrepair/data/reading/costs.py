"""What a PM, a failure and a stop cost, overall and by part, as a settings file states it."""

import dataclasses
import difflib
from collections.abc import Iterable, Mapping
from typing import Any

from jaxrepair.data.labels import fold
from jaxrepair.data.reading.wording import quoted, quoted_list
from jaxrepair.errors import DataError

OF_A_PART = ("cost_pm", "cost_failure")
OVERALL = (*OF_A_PART, "cost_setup")
COST_KEYS = (*OVERALL, "parts")


@dataclasses.dataclass(frozen=True)
class Costs:
    """None stands for a cost that is not stated.

    Attributes:
        cost_setup: Of a planned stop, however many parts are serviced in it.
        parts: By part, its own `cost_pm` and `cost_failure`, or one of them.
    """

    cost_pm: float | None = None
    cost_failure: float | None = None
    cost_setup: float | None = None
    parts: Mapping[str, Mapping[str, float]] = dataclasses.field(default_factory=dict)

    def by_part(self, labels: Iterable[str]) -> tuple[dict[str, float], dict[str, float]]:
        """The cost of a PM and of a failure for each label: its own, or else the overall one."""
        known = {fold(label): label for label in labels}
        for part in self.parts:
            if fold(part) not in known:
                close = difflib.get_close_matches(fold(part), known, 1)
                raise DataError(
                    f"The settings give costs for the part {quoted(part)}, which the log does not "
                    + (f"have. Is it {quoted(known[close[0]])}?" if close else "have. ")
                    + ("" if close else f"Its parts are {quoted_list(known.values()) or 'none'}.")
                )
        own = {fold(part): costs for part, costs in self.parts.items()}
        pm, failure = (
            {
                label: cost
                for folded, label in known.items()
                if (cost := own.get(folded, {}).get(name, getattr(self, name))) is not None
            }
            for name in OF_A_PART
        )
        return pm, failure

    def as_settings(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value not in (None, {})}


def costs_in(settings: Mapping[str, Any]) -> Costs:
    """The checked costs among the keys of a settings file."""
    parts, example = settings.get("parts", {}), "as in parts.belt.cost_pm = 120"
    if not isinstance(parts, dict) or not all(isinstance(each, dict) for each in parts.values()):
        raise DataError(f"parts must give each part's costs by name, {example}.")
    spellings: dict[str, str] = {}
    for part, costs in parts.items():
        if spellings.setdefault(fold(part), part) != part:
            raise DataError(
                f"{quoted(spellings[fold(part)])} and {quoted(part)} are the same part. Keep one."
            )
        if wrong := [name for name in costs if name.replace("-", "_") not in OF_A_PART]:
            raise DataError(
                f"The part {quoted(part)} has {quoted(wrong[0])}, but takes only cost_pm and "
                "cost_failure. Put other settings above the first [table], and a part's name in "
                "quotes if it has a dot."
            )
    for name in OF_A_PART:
        if isinstance(settings.get(name), dict):
            raise DataError(f"{name} is one number for all parts. Give a part's own {example}.")
    return Costs(
        **{name: _amount(name, settings[name]) for name in OVERALL if name in settings},
        parts={
            part: {
                name.replace("-", "_"): _amount(f"{name} of the part {quoted(part)}", value)
                for name, value in costs.items()
            }
            for part, costs in parts.items()
        },
    )


def _amount(name: str, value: object) -> float:
    may_be_zero = name == "cost_setup"
    usable = isinstance(value, int | float) and not isinstance(value, bool) and 0 <= value < 1e300
    if not usable or not (value or may_be_zero):
        wanted = "of zero or more" if may_be_zero else "above zero"
        raise DataError(
            f"{name} is {quoted(value)}, but must be a number {wanted}, with no quotes or currency."
        )
    return float(value)  # type: ignore[arg-type]
