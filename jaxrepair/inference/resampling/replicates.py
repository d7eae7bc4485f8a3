"""Drawing many data sets and analysing each, in bounded memory and on any executor."""

import dataclasses
import functools
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrepair._checks import check_count
from jaxrepair._parallel import in_parallel, progress_bar
from jaxrepair._precision import Values, float64
from jaxrepair._random import random_streams
from jaxrepair.data.histories import Histories
from jaxrepair.inference.mle.batches import solve_groups
from jaxrepair.inference.mle.search import UNBOUNDED, Solution
from jaxrepair.inference.space import Space
from jaxrepair.models.processes import Process
from jaxrepair.models.simulation.simulating import simulate_like

_ROWS_IN_A_JOB = 2**16
_MOST_COPIES = 128
_ROWS_PENDING = 2**23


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


def simulated_like(model: Process, data: Histories, *, by_count: bool = False) -> Source:
    """Fleets from `model`, observed and serviced as `data` were."""
    draw = functools.partial(simulate_like, *jax.device_get((model, data)), by_count=by_count)
    return Source(draw, data.num_systems, data.num_rows + int(np.sum(data.failures - data.failed)))


def resampled(data: Histories) -> Source:
    """Fleets of the systems in `data`, drawn with replacement."""
    numbered = dataclasses.replace(data, systems=range(data.num_systems), start_dates=None)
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
    def offsets(self) -> Values:
        return self.data.offsets[:: self.systems]

    def __getitem__(self, index: int) -> Histories:
        rows = slice(self.offsets[index], self.offsets[index + 1])
        fleet = jax.tree.map(lambda column: column[rows], self.data)
        return dataclasses.replace(
            fleet, system=fleet.system - index * self.systems, systems=range(1, self.systems + 1)
        )

    def select(self, indices: Values) -> "Batch":
        chosen = np.asarray(indices)[:, None] * self.systems + np.arange(self.systems)
        return dataclasses.replace(self, data=self.data.select(chosen.ravel()))

    def solve(self, space: Space) -> Solution:
        """The fit of `space` to each replicate."""
        # Rules are looked up by position, and a simulation may order its actions otherwise.
        space = dataclasses.replace(
            space, actions=self.data.actions, preventive=self.data.preventive
        )
        return solve_groups(space, self.data, self.offsets, sizes_as_if=self.draws)


def replicate(
    source: Source,
    analyse: Callable[[Batch], Any],
    draws: int,
    seed: Any,
    executor: Executor | None,
    progress: bool | None,
) -> Any:
    """What `analyse` finds in `draws` replicates: a pytree of arrays with that leading axis.

    Each job draws its own replicates, so only results are ever held together. The jobs and
    their seeds depend on the source and the seed alone, never on who runs them. For an executor,
    `analyse` must be picklable.
    """
    check_count("draws", draws)
    copies = min(2 ** max(int(np.log2(_ROWS_IN_A_JOB / source.rows)), 0), _MOST_COPIES)
    counts = [min(copies, draws - done) for done in range(0, draws, copies)]
    seeds = random_streams(seed, 1)[0].integers(2**63, size=len(counts)).tolist()
    work = functools.partial(_run_job, source, analyse, copies, draws)
    most_pending = int(np.clip(_ROWS_PENDING // source.rows, 8, 256))
    found = in_parallel(work, zip(counts, seeds, strict=True), executor, most_pending=most_pending)
    parts = []
    with progress_bar(draws, "replicates", progress) as bar:
        for part, count in zip(found, counts, strict=True):
            parts.append(part)
            bar.update(count)
    return jax.tree.map(lambda *columns: np.concatenate(columns), *parts)


@float64
def _run_job(
    source: Source, analyse: Callable[[Batch], Any], copies: int, draws: int, job: tuple[int, int]
) -> Any:
    count, seed = job
    # The last job draws as many as the others, which spares a program for its own size.
    batch = Batch(source.draw(copies=copies, seed=seed), source.systems, draws)
    return jax.device_get(analyse(batch if count == copies else batch.select(np.arange(count))))


def refits(*spaces: Space) -> Callable[[Batch], tuple[Solution, ...]]:
    """The analysis that fits each of these spaces."""
    return functools.partial(_solve_all, tuple(map(portable, spaces)))


def _solve_all(spaces: tuple[Space, ...], batch: Batch) -> tuple[Solution, ...]:
    return tuple(map(batch.solve, spaces))


def refitted_statistic(
    space: Space, statistic: Callable[[Histories, Process], Values], shape: tuple[int, ...] = ()
) -> Callable[[Batch], Values]:
    """The analysis that gives `statistic(replicate, refitted model)`; NaN without a maximum."""
    return functools.partial(_statistics, portable(space), statistic, shape)


def _statistics(
    space: Space,
    statistic: Callable[[Histories, Process], Values],
    shape: tuple[int, ...],
    batch: Batch,
) -> Values:
    solutions, found = batch.solve(space), np.full((len(batch), *shape), np.nan)
    for index in np.flatnonzero(solutions.status < UNBOUNDED).tolist():
        found[index] = statistic(batch[index], space.model_at(solutions.values[index]))
    return found


def twice_the_gain(null: Solution, full: Solution) -> Values:
    """The likelihood-ratio statistic of each replicate; NaN where either has no maximum."""
    usable = (null.status < UNBOUNDED) & (full.status < UNBOUNDED)
    return 2 * (np.where(usable, full.loglik, np.nan) - null.loglik)
