"""Drawing many data sets and analysing each, in bounded memory and on any executor."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrepair._checks import check_count
from jaxrepair._memory import check_room
from jaxrepair._parallel import in_parallel, progress_bar
from jaxrepair._precision import float64
from jaxrepair._random import Seed, random_streams
from jaxrepair.data.histories import Histories
from jaxrepair.inference.mle.batches import solve_groups
from jaxrepair.inference.mle.by_mode import labelling, with_drawn_modes
from jaxrepair.inference.mle.search.solutions import UNBOUNDED, Solution
from jaxrepair.inference.space import Space
from jaxrepair.models.processes import Process
from jaxrepair.models.simulation.simulating import simulate_like

_ROWS_IN_A_JOB = 2**16
_MOST_COPIES = 128
_ROWS_PENDING = 2**23
# About what a refit of a small model leaves behind, with its covariance and its verdict.
_NUMBERS_IN_A_FINDING = 64
# A run that may stop early is analysed in pieces of this many replicates, so that little is wasted.
_COPIES_IN_A_PIECE = 16


class Source(NamedTuple):
    """Where replicates come from.

    Attributes:
        draw: Given `copies` and `seed` by keyword, that many fleets, one after another.
        systems: The number of systems in one fleet.
        rows: About how many rows one fleet has.
    """

    draw: Callable[..., Histories]
    systems: int
    rows: int


def simulated_like(model: Process, data: Histories, **options: Any) -> Source:
    """Fleets from `model`, observed and serviced as `data` were."""
    draw = functools.partial(simulate_like, *jax.device_get((model, data)), **options)
    return Source(draw, data.num_systems, data.num_rows + int(np.sum(data.failures - data.failed)))


def with_modes(source: Source, like: Histories, modes: tuple[str, ...]) -> Source:
    """A pooled model's fleets, whose failures get their modes by chance."""
    return source._replace(draw=functools.partial(_draw_with_modes, source.draw, like, modes))


def _draw_with_modes(
    draw: Callable[..., Histories],
    like: Histories,
    modes: tuple[str, ...],
    *,
    copies: int,
    seed: int,
) -> Histories:
    return with_drawn_modes(draw(copies=copies, seed=seed), like, modes, seed + 1)


def resampled(data: Histories) -> Source:
    """Fleets of the systems in `data`, drawn with replacement."""
    gone = set(data.retired)
    retired = tuple(at for at, label in enumerate(data.systems) if label in gone)
    numbered = dataclasses.replace(
        data, systems=range(data.num_systems), start_dates=None, retired=retired
    )
    draw = functools.partial(_resample, jax.device_get(numbered))
    return Source(draw, data.num_systems, data.num_rows)


def _resample(data: Histories, *, copies: int, seed: int) -> Histories:
    size = data.num_systems
    return data.select(np.random.default_rng(seed).integers(size, size=copies * size))


def portable(space: Space) -> Space:
    """The same space in NumPy values, which reach another process in float64."""
    free = tuple(each._replace(value=jax.device_get(each.value)) for each in space.free)
    return dataclasses.replace(space, model=jax.device_get(space.model), free=free)


@dataclasses.dataclass(frozen=True)
class Batch:
    """Some replicates, one after another in `data`, out of `draws` in all."""

    data: Histories
    systems: int
    draws: int

    def __len__(self) -> int:
        return self.data.num_systems // self.systems

    @functools.cached_property
    def offsets(self) -> np.ndarray:
        return self.data.offsets[:: self.systems]

    def __getitem__(self, index: int) -> Histories:
        rows = slice(self.offsets[index], self.offsets[index + 1])
        fleet = jax.tree.map(lambda column: column[rows], self.data)
        first, gone = index * self.systems, set(self.data.retired)
        labels = self.data.systems[first : first + self.systems] if gone else ()
        return dataclasses.replace(
            fleet,
            system=fleet.system - first,
            systems=range(1, self.systems + 1),
            retired=tuple(at for at, label in enumerate(labels, 1) if label in gone),
        )

    def select(self, indices: np.ndarray) -> "Batch":
        chosen = np.asarray(indices)[:, None] * self.systems + np.arange(self.systems)
        return dataclasses.replace(self, data=self.data.select(chosen.ravel()))

    def solve(self, space: Space, as_long_as: int = 0) -> Solution:
        """The fit of `space` to each replicate. `as_long_as` is as in `solve_groups`."""
        # Rules are looked up by position, and a simulation may order its actions otherwise.
        space = dataclasses.replace(
            space, actions=self.data.actions, preventive=self.data.preventive
        )
        return solve_groups(
            space, self.data, self.offsets, sizes_as_if=self.draws, as_long_as=as_long_as
        )


def replicate(
    source: Source,
    analyse: Callable[[Batch], Any],
    draws: int,
    seed: Seed,
    executor: Executor | None,
    progress: bool | None,
    *,
    enough: Callable[[Any], bool] | None = None,
) -> Any:
    """What `analyse` finds in `draws` replicates: a pytree of arrays with that leading axis.

    Each job draws its own replicates, so only results are ever held together. The jobs and
    their seeds depend on the source and the seed alone, never on who runs them. For an executor,
    `analyse` must be picklable.

    Args:
        enough: Is shown all findings so far, in order, every few replicates. Once it is true,
            those are the result. They are the first of what the whole run would have found.
    """
    check_count("draws", draws)
    check_room(f"{draws:,} replicates", _NUMBERS_IN_A_FINDING * int(draws), "draws")
    copies = min(2 ** max(int(np.log2(_ROWS_IN_A_JOB / source.rows)), 0), _MOST_COPIES)
    seeds = random_streams(seed, 1)[0].integers(2**63, size=-(-draws // copies)).tolist()
    step = copies if enough is None else min(copies, _COPIES_IN_A_PIECE)
    jobs = [
        (seeds[done // copies], done % copies, min(step, draws - done))
        for done in range(0, draws, step)
    ]
    work = functools.partial(_run_job, source, analyse, copies, draws)
    most_pending = int(np.clip(_ROWS_PENDING // source.rows, 8, 256))
    parts = []
    with (
        progress_bar(draws, "replicates", progress) as bar,
        contextlib.closing(in_parallel(work, jobs, executor, most_pending=most_pending)) as found,  # type: ignore[type-var]
    ):
        for part, (_, _, count) in zip(found, jobs, strict=True):
            parts.append(part)
            bar.update(count)
            if enough is not None and enough(_joined(parts)):
                break
    return _joined(parts)


def _joined(parts: list[Any]) -> Any:
    return jax.tree.map(lambda *columns: np.concatenate(columns), *parts)


@float64
def _run_job(
    source: Source,
    analyse: Callable[[Batch], Any],
    copies: int,
    draws: int,
    job: tuple[int, int, int],
) -> Any:
    seed, first, count = job
    # A job that needs fewer draws as many as the others, which spares a program for its own size.
    batch = Batch(source.draw(copies=copies, seed=seed), source.systems, draws)
    wanted = batch if count == copies else batch.select(first + np.arange(count))
    return jax.device_get(analyse(wanted))


def refits(space: Space) -> Callable[[Batch], Solution]:
    """The analysis that fits `space`."""
    return functools.partial(Batch.solve, space=portable(space))


def ratios(null: Space, full: Space) -> Callable[[Batch], np.ndarray]:
    """The analysis that gives the likelihood-ratio statistic."""
    return functools.partial(_ratios, portable(null), portable(full))


def _ratios(null: Space, full: Space, batch: Batch) -> np.ndarray:
    gain = twice_the_gain(batch.solve(null), batch.solve(full))
    if full.parts and not null.parts:
        gain -= [2 * labelling(batch[at], full.model.modes).loglik for at in range(len(batch))]
    return gain


def twice_the_gain(null: Solution, full: Solution) -> np.ndarray:
    """The likelihood-ratio statistic of each replicate; NaN where either has no maximum."""
    usable = (null.status < UNBOUNDED) & (full.status < UNBOUNDED)
    return 2 * (np.where(usable, full.loglik, np.nan) - null.loglik)
