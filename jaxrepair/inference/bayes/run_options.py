"""How long a sampler runs, and the caveats that any posterior of some data carries."""

import dataclasses

import numpy as np

from jaxrepair._checks import check_count
from jaxrepair._display import counted
from jaxrepair._memory import check_room
from jaxrepair.data.histories import Histories
from jaxrepair.errors import ModelError
from jaxrepair.inference.bayes.draws.diagnostics import LEAST_DRAWS
from jaxrepair.inference.space import Space

# Those of a small model, and the copies made in summarising them.
_NUMBERS_IN_A_DRAW = 16


@dataclasses.dataclass(frozen=True)
class RunOptions:
    """`sample_posterior` documents these."""

    draws: int
    chains: int
    warmup: int
    seed: int
    target_accept: float | None
    progress: bool | None

    def __post_init__(self) -> None:
        for name, least in (("draws", LEAST_DRAWS), ("chains", 1), ("warmup", 20)):
            check_count(name, getattr(self, name), least)
        kept = int(self.chains) * (int(self.draws) + int(self.warmup))
        check_room(f"{kept:,} draws", _NUMBERS_IN_A_DRAW * kept, "draws", "chains", "warmup")
        if self.target_accept is not None and not 0 < self.target_accept < 1:
            raise ModelError(
                f"target_accept is {self.target_accept}, but must lie between 0 and 1. Try 0.95."
            )


def caveats_for(space: Space, data: Histories, *, ages_are_known: bool) -> tuple[str, ...]:
    found = []
    if data.num_failures <= len(space.free):
        found.append(
            f"With {counted(data.num_failures, 'failure')} for "
            f"{counted(len(space.free), 'parameter')}, the posterior rests mostly on the prior. "
            "Give one that says what you know."
        )
    if not ages_are_known and not np.all(data.observed):
        found.append(
            "The systems are taken to have had no repair in the stretches that were not observed, "
            "such as those before a late entry."
        )
    return tuple(found)
