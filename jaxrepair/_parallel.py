"""Running work on every core of this machine, or on the caller's executor."""

import collections
import contextvars
import dataclasses
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any, Generic, TypeVar

from jaxrepair.errors import ModelError

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_inside_a_job = contextvars.ContextVar("inside_a_job", default=False)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_parallel(
    work: Callable[[_Item], _Result],
    items: Iterable[_Item],
    executor: Executor | None = None,
    *,
    most_pending: int = 256,
) -> Iterator[_Result]:
    """`map`, in order, on `executor` or else on threads, with a bounded amount in flight.

    Threads suffice because a compiled call releases the interpreter's lock. Work that is itself
    part of a job stays on its thread, since the other jobs already fill the cores.

    For an executor, `work` and the items must be picklable and hold NumPy arrays: a worker whose
    JAX is in float32 would round a JAX array as it unpickled it.
    """
    if executor is not None:
        if not callable(getattr(executor, "submit", None)):
            raise ModelError(
                f"executor is {executor!r}, but must be a concurrent.futures executor, such as "
                "ThreadPoolExecutor(4) or Dask's Client(...).get_executor()."
            )
        yield from _bounded(executor, work, items, most_pending)
    elif _inside_a_job.get():
        yield from map(work, items)
    else:
        with ThreadPoolExecutor(cores()) as threads:
            yield from _bounded(threads, work, items, 2 * cores())


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class _Job(Generic[_Item, _Result]):
    """One opaque callable, since Dask would search and rebuild the containers in arguments."""

    work: Callable[[_Item], _Result]
    item: _Item

    def __call__(self) -> _Result:
        return _as_job(self.work, self.item)


def _as_job(work: Callable[[_Item], _Result], item: _Item) -> _Result:
    before = _inside_a_job.set(True)
    try:
        return work(item)
    finally:
        _inside_a_job.reset(before)


def _bounded(
    executor: Executor, work: Callable[[_Item], _Result], items: Iterable[_Item], in_flight: int
) -> Iterator[_Result]:
    pending: collections.deque[Future[_Result]] = collections.deque()
    try:
        for item in items:
            pending.append(executor.submit(_Job(work, item)))
            if len(pending) >= in_flight:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def progress_bar(total: int, unit: str, show: bool | None) -> Any:
    """A bar on standard error. By default it appears at a terminal, once a run proves long."""
    from tqdm import tqdm

    disable, delay = (None, 2) if show is None else (not show, 0)
    return tqdm(total=total, unit=f" {unit}", disable=disable, delay=delay, leave=False)
