"""From a file or a frame to `Histories`."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxrepair.data.histories import Histories
from jaxrepair.data.labels import FAILURE_WORDS, PM_WORDS, fold
from jaxrepair.errors import DataError


def read(
    source: Any,
    *,
    failures: Sequence[str] | str = (),
    planned: Sequence[str] = (),
    ignore: Sequence[str] = (),
    covariates: Sequence[str] = (),
) -> Histories:
    """Read a clean table of events."""
    if isinstance(source, Histories):
        return source
    from_file = isinstance(source, str | os.PathLike)
    if from_file:
        try:
            with open(source, "rb") as stream:
                frame = pd.read_csv(stream, dtype={"system": str}, float_precision="round_trip")
        except (OSError, ValueError) as error:
            raise DataError(f"Cannot read {source}: {error}") from error
    else:
        frame = pd.DataFrame(source).reset_index(drop=True)
    frame["row"] = frame.index + 1 + from_file
    if "event" not in frame:
        frame["event"] = "failure"
    kinds = dict.fromkeys(FAILURE_WORDS, 0) | dict.fromkeys(PM_WORDS, 1) | {"end": 2, "start": 3}
    if failures == "all":
        kinds = dict.fromkeys(map(fold, frame["event"].unique()), 0) | {"end": 2, "start": 3}
    else:
        kinds |= dict.fromkeys(map(fold, failures), 0)
    kinds |= dict.fromkeys(map(fold, planned), 1) | dict.fromkeys(map(fold, ignore), 4)
    frame["kind"] = frame["event"].astype(str).map(lambda label: kinds.get(fold(label), -1))
    if (frame["kind"] < 0).any():
        raise DataError("Unknown event labels. Assign them with failures=[...] or planned=[...].")
    frame["code"], systems = pd.factorize(frame.get("system", pd.Series(1, frame.index)))
    if "time" not in frame:
        frame["time"] = frame.groupby("code")["gap"].cumsum()
    frame = frame[frame["kind"] < 4].sort_values(["code", "time", "kind"])
    kind = frame["kind"].to_numpy()
    label = frame.get("action", frame["event"]).astype(object).fillna(frame["event"].astype(object))
    action, actions = pd.factorize(label.where(kind < 2))
    data = Histories(
        time=frame["time"].to_numpy(float),
        failed=kind == 0,
        action=action.astype(np.int32),
        system=frame["code"].to_numpy(np.int32),
        observed=kind != 3,
        source_row=frame["row"].to_numpy(np.int32),
        rounding=np.zeros(kind.size),
        count=frame["count"].to_numpy(np.int32) if "count" in frame else None,
        covariates={name: frame[name].to_numpy(float) for name in covariates},
        actions=tuple(actions),
        systems=tuple(systems.tolist()),
        preventive=tuple(
            bool(kinds.get(fold(name), kind[action == index].min()) == 1)
            for index, name in enumerate(actions)
        ),
    )
    return data.with_exact_gaps(frame["gap"].to_numpy(float)) if "gap" in frame else data
