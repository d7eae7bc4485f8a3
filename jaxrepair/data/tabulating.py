"""`Histories` as a table of events. Its methods call these, so the class cannot be named here."""

from typing import Any

import numpy as np
import pandas as pd

from jaxrepair.data.labels import FAILURE_WORDS, NO_ACTION, PM_WORDS, fold
from jaxrepair.errors import DataError


def as_frame(data: Any) -> pd.DataFrame:
    """What `Histories.to_frame` gives."""
    event, action = (~np.asarray(data.failed)).view(np.int8), np.asarray(data.action)
    if (idle := np.flatnonzero(action == NO_ACTION)).size:
        seen, first, last = (np.asarray(x)[idle] for x in (data.observed, data.first, data.last))
        event[idle] *= np.where(seen, np.where(last, 2, 5), np.where(first, 3, 4)).astype(np.int8)
    events = ["failure", "pm", "end", "start", "resume", "checkpoint", "retired"]
    if data.retired:
        ends = (data.offsets[1:] - 1)[pd.Index(data.systems).isin(data.retired)]
        event[ends[event[ends] == events.index("end")]] = events.index("retired")
    columns: dict[str, Any] = {
        "system": pd.Index(data.systems).repeat(np.diff(data.offsets)),
        "time": np.array(data.time),
        "event": pd.Categorical.from_codes(event, events[: max(4, event.max() + 1)]),
        "action": pd.Categorical.from_codes(action, data.actions),
    }
    if data.count is not None:
        columns["count"] = np.array(data.count)
    if data.mode is not None:
        columns["mode"] = pd.Categorical.from_codes(np.asarray(data.mode), data.modes)
    if data.groups is not None:
        columns["group"] = pd.Categorical(data.groups).repeat(np.diff(data.offsets))
    for name in ("downtime", "still_down", "cost"):
        if getattr(data, name) is not None:
            columns[name] = np.array(getattr(data, name))
    columns |= {name: np.array(values) for name, values in data.covariates.items()}
    return pd.DataFrame(columns, copy=False)


def complete_frame(data: Any) -> pd.DataFrame:
    """`as_frame`, with the extra columns that it takes to read these histories back equal."""
    if len({fold(str(label)) for label in data.systems}) < data.num_systems:
        raise DataError(
            "Two systems have the same label, so a file would mix their events. Give them "
            "different labels with dataclasses.replace(data, systems=...)."
        )
    frame = as_frame(data)
    if np.any(data.rounding):
        frame.insert(2, "gap", np.asarray(data.gap))
    # Without dates, only a time of return says that the clock ran on.
    if data.includes_downtime and "downtime" not in data.covariates:
        frame["downtime"] += frame["time"]
        frame = frame.rename(columns={"downtime": "restored"})
    action = np.asarray(data.action)
    follows_failure = set(np.unique(action[np.asarray(data.failed)]).tolist())
    implied = tuple(
        fold(label) in PM_WORDS or not (fold(label) in FAILURE_WORDS or index in follows_failure)
        for index, label in enumerate(data.actions)
    )
    if any(
        implied[index] != data.preventive[index] for index in set(np.unique(action)) - {NO_ACTION}
    ):
        kinds = np.append(np.where(data.preventive, "preventive", "corrective"), "")
        frame.insert(frame.columns.get_loc("action") + 1, "action_kind", kinds[action])
    return frame
