"""A fit with modes as a fit for each, and set against one that pools them."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxrepair._display import listing
from jaxrepair.data.histories import Histories
from jaxrepair.errors import ModelError
from jaxrepair.inference.mle.fit_record import FitRecord, check_usable
from jaxrepair.inference.mle.search.solutions import BOUNDARY, CONVERGED, UNIDENTIFIED, Solution
from jaxrepair.inference.mle.verdicts import explain
from jaxrepair.models.modes.events import PLANNED, RETIRED, events_of, failure_of
from jaxrepair.models.modes.process import history_of


def fits_by_mode(fit: FitRecord) -> dict[str, FitRecord]:
    """Each is of its own mode's histories. There are none for a model without modes."""
    if fit.space.parts:
        check_usable(fit, "fit for each mode")
    whole, found = fit.solution, {}
    for mode, (_, space, own, _) in fit.space.parts.items():
        data, values = history_of(fit.model, fit.data, mode), whole.values[own]
        status = BOUNDARY if whole.face[own].any() else CONVERGED
        solution = Solution(
            values,
            whole.covariance[np.ix_(own, own)],
            space.model_at(values).log_prob(data),
            UNIDENTIFIED if whole.flat[own].any() else status,
            whole.face[own],
            whole.flat[own],
            whole.runaway[own],
            whole.partly_undefined,
            whole.iterations,
        )
        found[mode] = FitRecord(space, data, solution, explain(space, data, solution))
    return found


class Labelling(NamedTuple):
    """What it takes a pooled model to explain which mode failed too, by constant shares."""

    loglik: float = 0.0
    parameters: int = 0


def modes_of_failures(data: Histories, modes: tuple[str, ...]) -> np.ndarray:
    """For each row, the position of the mode that failed; negative if none did."""
    return events_of(data, modes) - failure_of(0, len(modes))


def labelling(data: Histories, modes: tuple[str, ...]) -> Labelling:
    failing = modes_of_failures(data, modes)
    counts = np.unique(failing[failing >= 0], return_counts=True)[1]
    return Labelling(float(counts @ np.log(counts / counts.sum())), max(len(modes) - 1, 0))


def shared_modes(fits: Sequence[FitRecord]) -> tuple[str, ...]:
    """The modes of those that have any, provided that all the likelihoods can be compared."""
    named = {frozenset(each.space.model.modes): each for each in fits}
    if len(named.keys() - {frozenset()}) > 1:
        raise ModelError(
            f"{listing(each.name for each in named.values())} have different modes, so their "
            "likelihoods are of different things. Give them all the same modes."
        )
    modes = max((each.space.model.modes for each in fits), key=len)
    if len(named) > 1 and {PLANNED, RETIRED} & {*modes}:
        raise ModelError(
            "A model whose stops are modes explains more events than a pooled one, so the two "
            "cannot be compared. Leave out stops= (--stops)."
        )
    return modes


def with_drawn_modes(
    data: Histories, like: Histories, modes: tuple[str, ...], seed: int
) -> Histories:
    """Copies of a pooled model's log, whose failures get modes in the shares that `like` has.

    Their planned stops are those of `like`, system after system, and keep their parts.
    """
    events, failed = events_of(like, modes), np.asarray(data.failed)
    observed = modes_of_failures(like, modes)[np.asarray(like.failed)]
    mode = np.where(failed, np.random.default_rng(seed).choice(observed, failed.size), -1)

    def stops(log: Histories) -> np.ndarray:
        return np.flatnonzero(~np.asarray(log.failed) & (np.asarray(log.action) >= 0))

    booked, real = stops(data), stops(like)
    owner = np.asarray(data.system)[booked]
    place = np.arange(booked.size) - np.searchsorted(owner, owner)
    first = np.searchsorted(np.asarray(like.system)[real], owner % like.num_systems)
    mode[booked] = events[real[first + place]] - 1
    return dataclasses.replace(data, mode=mode.astype(np.int32), modes=(*modes, ""))
