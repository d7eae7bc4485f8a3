"""A fleet's failures with no PM ahead, from the law of each system's count."""

import dataclasses
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxrepair._blas import on_one_thread
from jaxrepair._parallel import in_parallel
from jaxrepair._precision import float64
from jaxrepair.data.histories import Histories
from jaxrepair.decisions.forecasts.future_paths import present_of
from jaxrepair.decisions.spares.demands import Demand, summed
from jaxrepair.inference.evidence import Draws, Evidence, Family, thinned
from jaxrepair.models.one_model import OneModel
from jaxrepair.models.processes import rows_for
from jaxrepair.theory.counts.grid_laws import law_from, settled_tails
from jaxrepair.theory.counts.grids import Axis, Starts
from jaxrepair.theory.counts.refining import FINE, ROUGH, Accuracy, filled_up
from jaxrepair.theory.counts.wear import Wear, has_one_age

# As the simulated fleet has them, so that the two share a compiled program.
_FEW_SYSTEMS, _SLOTS = 128, (4, 128)
# Each set of covariates needs a grid of its own under each draw.
_MOST_GRIDS = 4096
_STATES_AT_ONCE, _DRAWS_AT_ONCE, _SYSTEMS_AT_ONCE = 2**17, 64, 2048
# The laws of many systems are interpolated between so many ages, and times since an action. Some
# of the systems are solved for too, as a check.
_NODES, _CHECKED = 11, 24
# The systems' errors add up, and their total may be this share of the deviation of the demand.
_SHARE_OF_THE_SPREAD = 0.05


class _Systems(NamedTuple):
    """Those that share their covariates, by their state under each draw."""

    covariates: dict[str, float]
    age: Float[np.ndarray, "draws kinds"] | None
    elapsed: Float[np.ndarray, " kinds"]
    copies: Int[np.ndarray, " kinds"]


@on_one_thread()
def exact_demands(
    evidence: Evidence, drawn: Draws, data: Histories | None, systems: int, horizon: float
) -> list[Demand | None] | None:
    """Under each draw; None for one that no grid resolves, and in all if no grid applies.

    Args:
        data: The systems at the ends of their records; None for so many new `systems`.
    """
    continued = evidence if data is None else dataclasses.replace(evidence, data=data)
    repairs = (continued if evidence.data is None else evidence).repairs()
    actions = OneModel(evidence.space.model, continued.data).course(None, repairs)
    if evidence.by_system or not all(has_one_age(x.general, *actions) for x, _ in drawn.parts):
        return None
    if data is None:
        covariates, kind = [evidence.covariates(None)[0]], np.zeros(0, int)
    else:
        covariates, kind = _covariate_sets(data, evidence.covariate_names)
    accuracy = FINE if drawn.size * len(covariates) == 1 else _accuracy_for(systems, drawn.size)
    if drawn.size * len(covariates) > _MOST_GRIDS:
        return None
    found: list[Demand | None] = [None] * drawn.size
    course, families, _ = continued.families(drawn, None, repairs)
    for family in families:
        if data is None:
            groups = [_Systems(covariates[0], None, np.zeros(1), np.array([systems]))]
        else:
            groups = list(_grouped(covariates, kind, *_states(family, data, drawn.size)))
        step = int(
            np.clip(_STATES_AT_ONCE // sum(x.copies.size for x in groups), 1, _DRAWS_AT_ONCE)
        )
        batches = np.array_split(np.arange(family.places.size), -(-family.places.size // step))

        @float64
        def work(rows: np.ndarray, family: Family = family, groups: list = groups) -> list:
            wears = [
                Wear.of(family.wiring, family.values[rows], course, x.covariates) for x in groups
            ]
            return _totals(wears, groups, rows, horizon, accuracy)

        laws = (law for batch in in_parallel(work, batches) for law in batch)
        for place, law in zip(family.places, laws, strict=True):
            found[place] = law.coarsened() if law and drawn.size > 1 else law
    return found


def _accuracy_for(systems: int, draws: int) -> Accuracy:
    wanted = min(ROUGH.wanted, _SHARE_OF_THE_SPREAD / math.sqrt(systems))
    return ROUGH._replace(wanted=wanted, accepted=3 * wanted, first=int(draws == 1))


def _covariate_sets(data: Histories, names: tuple[str, ...]) -> tuple[list[dict], np.ndarray]:
    """The distinct last values, and which of them each system has."""
    last = [np.zeros(data.num_systems), *(data.covariates[name][data.last] for name in names)]
    sets, kind = np.unique(np.column_stack(last), axis=0, return_inverse=True)
    return [dict(zip(names, row[1:], strict=True)) for row in sets], kind.ravel()


def _states(
    family: Family, data: Histories, draws: int
) -> tuple[Float[np.ndarray, "draws systems"], Float[np.ndarray, " systems"]]:
    """The age that each system's last action left, and the time since."""
    count, own = data.num_systems, family.places.size
    slots = min(_SLOTS[count > _FEW_SYSTEMS], 2 ** (count - 1).bit_length())
    # A family's draws are repeated to the number of all, to keep to one shape.
    values = np.tile(np.resize(family.values, (draws, family.values.shape[1])), (slots, 1, 1))

    def read(first: int) -> tuple[np.ndarray, np.ndarray]:
        some = data.select(np.arange(first, min(first + slots, count)))
        now = present_of(family.wiring, 1.0, some, rows_for(family.space.model, some), values)
        return now.states.age.reshape(-1, draws)[:, :own], now.states.elapsed[::draws]

    ages, elapsed = zip(*in_parallel(read, range(0, count, slots)), strict=True)
    return np.vstack(ages).T, np.concatenate(elapsed)


def _grouped(
    covariates: list[dict], kind: np.ndarray, ages: np.ndarray, elapsed: np.ndarray
) -> Iterator[_Systems]:
    for at, own in enumerate(covariates):
        chosen = np.flatnonzero(kind == at)
        yield _Systems(own, ages[:, chosen], elapsed[chosen], np.ones(chosen.size, int))


def _totals(
    wears: list[Wear], groups: list[_Systems], rows: np.ndarray, horizon: float, accuracy: Accuracy
) -> list[Demand | None]:
    minimal = np.all([np.hstack(x.repair) == 1 for x in wears], axis=(0, 2))
    others, means, tails = np.flatnonzero(~minimal), np.zeros(rows.size), []
    for wear, group in zip(wears, groups, strict=True):
        age = wear.initial_age if group.age is None else group.age[rows]
        if minimal.any():
            exposures = wear.take(minimal).exposure(age[minimal] + group.elapsed, horizon)
            means[minimal] += exposures @ group.copies
        if others.size:
            starts = Starts(age[others], group.elapsed[None], np.float64(horizon))
            tails.append(_tails(wear.take(others), starts, accuracy))
    found = [
        summed(np.ones((1, 1)), np.ones(1, int), mean) if known and mean >= 0 else None
        for known, mean in zip(minimal, means, strict=True)
    ]
    copies = np.concatenate([group.copies for group in groups])
    for place, at in enumerate(others):
        own = np.vstack(filled_up(*(each[place] for each in tails)))
        found[at] = None if np.isnan(own).any() else summed(law_from(own), copies)
    return found


def _tails(wear: Wear, starts: Starts, accuracy: Accuracy) -> Float[np.ndarray, "draws kinds n"]:
    age, elapsed, horizon = starts
    if age.shape[1] <= _NODES**2 + _CHECKED:
        return settled_tails(wear, starts, accuracy)
    usual = np.mean(age + elapsed, axis=1, keepdims=True) + 1e-9 * horizon
    tops = (x.max(axis=1, keepdims=True) + 1e-6 * usual for x in (age, elapsed))
    in_age, in_time = (Axis(usual / 2, top) for top in tops)
    checked = thinned(np.argsort(age[0] + elapsed[0]), _CHECKED)
    ages = np.repeat(in_age.nodes(_NODES), _NODES, axis=1), age[:, checked]
    times = np.tile(in_time.nodes(_NODES), _NODES), elapsed[:, checked] + 0 * usual
    solved = settled_tails(wear, Starts(np.hstack(ages), np.hstack(times), horizon), accuracy)
    table = solved[:, : _NODES**2].reshape(wear.size, _NODES, -1)
    by_age, by_time = in_age.weights(age, _NODES), in_time.weights(elapsed, _NODES)
    rows = []
    for draw in range(wear.size):
        along = (by_age[draw] @ table[draw]).reshape(age.shape[1], _NODES, -1)
        found = np.einsum("kt,ktn->kn", by_time[draw], along).clip(0.0, 1.0)
        if np.abs(found[checked] - solved[draw, _NODES**2 :]).max() > max(accuracy.wanted, 1e-5):
            found = _one_by_one(wear.take([draw]), Starts(age[[draw]], elapsed, horizon), accuracy)
        rows.append(found)
    return np.stack(filled_up(*rows))


def _one_by_one(wear: Wear, starts: Starts, accuracy: Accuracy) -> Float[np.ndarray, "kinds n"]:
    age, elapsed, horizon = starts
    blocks = np.array_split(np.arange(age.size), -(-age.size // _SYSTEMS_AT_ONCE))
    each = (
        settled_tails(wear, Starts(age[:, x], elapsed[:, x], horizon), accuracy) for x in blocks
    )
    return np.hstack(filled_up(*each))[0]
