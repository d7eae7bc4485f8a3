"""What a section of the report is made of."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from jaxrepair._display import Result, Table
from jaxrepair.report.findings import Findings, worth_repeating


class Plot(NamedTuple):
    """One that `leads` may be shown with the plan among the conclusions, and not in its section."""

    caption: str
    draw: Callable[..., object]
    leads: bool = False


@dataclasses.dataclass
class Section:
    """Shown in the order of these fields."""

    title: str
    paragraphs: list[str] = dataclasses.field(default_factory=list)
    tables: list[Table] = dataclasses.field(default_factory=list)
    notes: list[str] = dataclasses.field(default_factory=list)
    plots: list[Plot] = dataclasses.field(default_factory=list)

    def plot(
        self,
        caption: str,
        draw: Callable[..., object],
        *args: Any,
        leads: bool = False,
        **options: Any,
    ) -> None:
        self.plots.append(Plot(caption, functools.partial(draw, *args, **options), leads))

    def add(self, *found: Table | None) -> None:
        self.tables += [each for each in found if each is not None]


def own_warnings(analysis: Findings, part: Result | None) -> list[str]:
    """Its warnings, but for those that the conclusions give or make needless."""
    return worth_repeating(analysis, part.warnings if part else ())
