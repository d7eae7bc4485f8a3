"""The availability that a log records."""

from typing import NamedTuple

import numpy as np

from jaxrepair._display import Table
from jaxrepair.data.histories import Histories
from jaxrepair.decisions.availability.availability_result import stop_length
from jaxrepair.inference.nonparametric.stop_kinds import (
    PM,
    REPAIR,
    amounts_on,
    completed,
    kinds_in,
)

_FEWEST_TO_DOUBT, _MOSTLY = 20, 0.6


class Observed(NamedTuple):
    """Of the whole fleet, and with a row for each system and for each kind of stop."""

    fleet: dict[str, float]
    systems: Table
    stops: Table
    warnings: list[str]


@np.errstate(divide="ignore", invalid="ignore")
def observed_in(data: Histories) -> Observed:
    """An unfinished stop counts as far as it went, and one of unknown length at its kind's mean."""
    lengths, missing = completed(data, data.downtime, "duration")
    columns = {
        "uptime": data.gap * data.observed,
        "downtime": lengths,
        "repair_downtime": lengths * REPAIR.rows(data),
        "pm_downtime": lengths * PM.rows(data),
        "failures": data.failures,
    }
    each = {name: np.bincount(data.system, x, data.num_systems) for name, x in columns.items()}
    fleet = {name: float(x) for name, x in _figures({k: x.sum() for k, x in each.items()}).items()}
    fleet["failures"], each["failures"] = data.num_failures, each["failures"].astype(int)
    systems = Table({"system": list(data.systems), **_figures(each)})
    return Observed(fleet, systems, _stops(data), [*missing, *_all_alike(data)])


def _all_alike(data: Histories) -> list[str]:
    lengths = amounts_on(data, data.downtime, REPAIR.rows(data) | PM.rows(data))
    if (lengths := lengths[lengths > 0]).size < _FEWEST_TO_DOUBT:
        return []
    logs, counts = np.unique(np.round(np.log(lengths), 6), return_counts=True)
    if (share := counts.max() / lengths.size) < _MOSTLY:
        return []
    usual = stop_length(float(np.exp(logs[np.argmax(counts)])), data.unit)
    return [
        f"Of the durations, {share:.0%} are exactly {usual}. If that is a default of the "
        "work-order system, and not the time that systems stood, the availability is unreliable."
    ]


def _figures(totals: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    up, failures = totals["uptime"], totals["failures"]
    return {"availability": up / (up + totals["downtime"]), **totals, "mtbf": up / failures}


def _stops(data: Histories) -> Table:
    rows, running = [], np.asarray(False if data.still_down is None else data.still_down)
    for kind in kinds_in(data):
        chosen = kind.rows(data)
        known, finished = (amounts_on(data, data.downtime, x) for x in (chosen, chosen & ~running))
        stops = int(np.maximum(data.failures, 1)[chosen].sum())
        counts = [stops, stops - known.size, int(np.sum(finished == 0)), known.size - finished.size]
        sizes = [float(x(finished)) if finished.size else np.nan for x in (np.median, np.mean, max)]
        rows.append([kind.label, *counts, float(known.sum()), *sizes])
    counted = ["stops", "unknown", "zero", "unfinished"]
    return Table.of_rows(["kind", *counted, "total", "median", "mean", "longest"], rows)
