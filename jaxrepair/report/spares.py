"""The step of an analysis that finds the spares. A log needs parts, downtime or costs for it."""

from concurrent.futures import Future
from typing import Any

from jaxrepair._precision import float64
from jaxrepair._random import random_streams
from jaxrepair.decisions.spares.stocking import Spares, rough_spares
from jaxrepair.decisions.stops.setting_out import fleet_ahead
from jaxrepair.inference.evidence import evidence_of
from jaxrepair.models.one_model import ModelLike
from jaxrepair.report.steps import Steps

# In steps of one path. It gives the stock of a small fleet to about one part.
_WORK = 4e5


def start_spares(
    steps: Steps, average: ModelLike | None, horizon: float | None, level: float, seed: int
) -> dict[str, Future[Any]]:
    if average is None or not horizon:
        return {}
    return {"spares": steps.start("spares", _spares, average, horizon, level, seed)}


@float64
def _spares(average: ModelLike, horizon: float, level: float, seed: int) -> Spares:
    fleet = fleet_ahead(evidence_of(average, "stock of spares"), stream=random_streams(seed, 2)[0])
    return rough_spares(fleet, horizon, level, _WORK)
