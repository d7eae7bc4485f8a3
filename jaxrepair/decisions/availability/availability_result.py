"""Availability, and how it reads."""

import dataclasses
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxrepair._display import Result, Table, number, paragraph, printable, sections
from jaxrepair.inference.nonparametric.stop_kinds import abridged

if TYPE_CHECKING:
    import pandas as pd

_Range = tuple[float, float]
_SYSTEMS_SHOWN = 10
# Noise is mentioned if it is this share of the chance of being down.
_NOTABLE = 0.05


def percent(share: float | None, like: float | None = None) -> str:
    """With two digits of what is missing from 100%, or from `like`, since that is what varies."""
    if share is None or math.isnan(share):
        return "-"
    missing = 1 - (share if like is None else like)
    decimals = 1 - math.floor(math.log10(100 * missing)) if 0 < missing < 1 else 0
    return f"{100 * share:.{min(max(decimals, int(0 < share < 1)), 6)}f}%"


def stop_length(length: float | None, unit: str | None) -> str:
    """Hours read better than a fraction of a day."""
    if unit == "days" and length is not None and length < 1:
        length, unit = 24 * length, "hours"
    return printable(" ".join(filter(None, [number(length, 3), unit])))


def percents(ends: _Range, like: float | None) -> str:
    return " to ".join(percent(end, like) for end in ends)


@dataclasses.dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Availability(Result):
    """The share of the time that systems run. `availability` makes one.

    What does not apply is None. The frame has `point` and `mean` at 50 times up to the horizon.
    With no horizon it is `systems`, or with no log either it is `kinds`.

    Attributes:
        observed: The log's `availability`, `uptime`, `downtime`, `repair_downtime`, `pm_downtime`,
            `failures` and `mtbf`.
        horizon: The time from now that was predicted for.
        mean: The expected share of that time that a system runs.
        lower, upper: The band that holds the share that the fleet will in fact reach.
        mean_interval: The interval of `mean` itself, from the uncertainty of the model and of the
            durations. It leaves out the luck of the failures, which the band includes.
        point: The probability that a system is running at the horizon.
        se, point_se: The standard errors that simulation leaves in `mean` and `point`. They are 0
            where those are exact.
        mtbf: The mean running time between failures within the horizon.
        long_run, long_run_interval: The share at which a system settles, and its interval.
        long_run_mtbf: The mean running time between failures in the long run. For uncertain
            parameters it is the median.
        long_run_reason: Why there is no long run, or why it is 0 or 1, in words.
        mean_repair_time: The mean duration of a repair within the horizon, or else in the long run.
        level: The level of the band and of the intervals.
        plug_in: Whether the figures leave out the uncertainty of the parameters.
        assumptions: What was supposed of the future, such as its PM, in words.
        unit: The data's unit of time, or None.
        name: The name of the model.
        warnings: What to know before relying on the result, as sentences.
    """

    level: float
    unit: str | None = None
    name: str | None = None
    observed: dict[str, float] | None = None
    horizon: float | None = None
    point: float | None = None
    mean: float | None = None
    lower: float | None = None
    upper: float | None = None
    mean_interval: _Range | None = None
    se: float | None = None
    point_se: float | None = None
    mtbf: float | None = None
    long_run: float | None = None
    long_run_interval: _Range | None = None
    long_run_mtbf: float | None = None
    long_run_reason: str | None = None
    mean_repair_time: float | None = None
    plug_in: bool = True
    assumptions: str = ""
    warnings: tuple[str, ...] = ()
    _curve: Table | None = None
    _systems: Table | None = None
    _kinds: Table | None = None
    _observed_kinds: Table | None = None

    @property
    def systems(self) -> "pd.DataFrame | None":
        """A row for each system: what was observed of it, and the `mean` that lies ahead."""
        return None if self._systems is None else self._systems.frame()

    @property
    def kinds(self) -> "pd.DataFrame | None":
        """A row for each kind of stop ahead: its duration, and one system's stops and downtime."""
        return None if self._kinds is None else self._kinds.frame()

    @property
    def observed_kinds(self) -> "pd.DataFrame | None":
        """A row for each kind of stop in the log: its counts, and how long finished ones took."""
        return None if self._observed_kinds is None else self._observed_kinds.frame()

    def _tabulate(self) -> Table:
        return self._curve or self._systems or self._kinds or Table({})

    def to_dict(self) -> dict[str, Any]:
        document = self._document(
            model=self.name,
            curve=self._curve and self._curve.columns,
            systems=self._systems,
            kinds=self._kinds,
            observed_kinds=self._observed_kinds,
        )
        return {key: value for key, value in document.items() if key != "name"}

    def summary(self) -> str:
        facts = list(self._facts())
        width = max(len(label) for label, _ in facts)
        return sections(
            paragraph("Availability" + (f" from {self.name}" if self.name else "")),
            "\n".join(f"  {label.ljust(width)}  {text}" for label, text in facts),
            self.long_run_reason and paragraph(f"In the long run: {self.long_run_reason}"),
            *tables_of(self),
            paragraph(self.assumptions),
        )

    def _time(self, value: float | None, digits: int = 3) -> str:
        return printable(" ".join(filter(None, [number(value, digits), self.unit])))

    def _facts(self) -> Iterator[tuple[str, str]]:
        level = f"{100 * self.level:g}%"
        if (seen := self.observed) is not None:
            mtbf = f"; MTBF {self._time(seen['mtbf'])}" if seen["failures"] else ""
            yield "Observed", percent(seen["availability"]) + mtbf
        if self.horizon and self.lower is not None and self.upper is not None:
            span, ends = self._time(self.horizon, 6), ""
            if self.mean_interval is not None:
                ends = f" ({level} interval {percents(self.mean_interval, self.mean)})"
            mtbf = f"; MTBF {self._time(self.mtbf)}" if self.mtbf != math.inf else ""
            yield f"Expected over {span}", percent(self.mean) + ends + mtbf
            yield f"{level} band of the outcome", percents((self.lower, self.upper), self.mean)
            point, noise = self.point or 0.0, 2 * (self.point_se or 0.0)
            rough = f", give or take {percent(noise, 1 - 5 * noise)} from simulation"
            yield f"At the end of {span}", percent(point) + rough * (noise > _NOTABLE * (1 - point))
        if self.long_run is not None:
            ends = ""
            if self.long_run_interval is not None:
                ends = f" ({level} interval {percents(self.long_run_interval, self.long_run)})"
            settles = 0 < (self.long_run_mtbf or 0) < math.inf
            mtbf = f"; MTBF {self._time(self.long_run_mtbf)}" if settles else ""
            yield "In the long run", percent(self.long_run) + ends + mtbf
        if self.mean_repair_time is not None or self.name:
            yield "Mean repair time", stop_length(self.mean_repair_time, self.unit)


def facts_of(found: Availability) -> Table:
    return Table.of_rows(["figure", "value"], found._facts(), title="In all", words=["value"])


def tables_of(found: Availability) -> list[Table]:
    """As text shows them: the stops ahead, those in the log, and the least available systems."""
    unit, tables = f", in {found.unit}" if found.unit else "", []

    def brief(table: Table, *columns: str, **style: Any) -> Table:
        formats = dict.fromkeys(columns, lambda value: number(value, 3))
        return table.styled(formats=formats | style.pop("formats", {}), **style)

    if found._kinds is not None:
        each = ", for one system within the horizon" if found.horizon else ""
        title = f"Stops ahead{each}{unit}"
        tables.append(brief(found._kinds, "mean", "stops", "downtime", title=title))
    if found._observed_kinds is not None:
        title = f"Stops in the log{unit}"
        tables.append(
            abridged(
                brief(found._observed_kinds, "total", "median", "mean", "longest", title=title)
            )
        )
    if found._systems is not None and len(found._systems) > 1:
        columns = found._systems.columns
        kept = [x for x in ("availability", "downtime", "failures", "mtbf", "mean") if x in columns]
        worst = np.argsort(columns[kept[0]], kind="stable")[:_SYSTEMS_SHOWN].tolist()
        title = "Systems, the least available first"
        if len(found._systems) > _SYSTEMS_SHOWN:
            title = f"The {_SYSTEMS_SHOWN} least available of {len(found._systems):,} systems"
        fleet = found.observed["availability"] if found.observed else found.mean
        tables.append(
            brief(
                found._systems.only("system", *kept).take(worst),
                "downtime",
                "mtbf",
                title=title,
                headings={"availability": "observed", "mtbf": "MTBF", "mean": "expected"},
                formats=dict.fromkeys(["availability", "mean"], lambda x: percent(x, fleet)),
            )
        )
    return tables
