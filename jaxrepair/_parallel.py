"""Running work on every core of this machine, or on the caller's executor."""

import collections
import contextlib
import contextvars
import dataclasses
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from typing import Any, Generic, TypeVar

from jaxrepair.errors import ModelError

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_inside_a_job = contextvars.ContextVar("inside_a_job", default=False)
# One event for each caller above this thread, set once it no longer wants the result.
_callers_left = contextvars.ContextVar[tuple[threading.Event, ...]]("callers_left", default=())
_watcher = contextvars.ContextVar[Callable[[str], None] | None]("watcher", default=None)

# The process in which JAX first ran a program of the package. A fork inherits the number.
_jax_began_in: int | None = None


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
        yield from (_as_job(work, item) for item in items)
    else:
        with Threads(cores()) as threads:
            yield from _bounded(threads, work, items, 2 * cores())


class Threads(ThreadPoolExecutor):
    """Threads that share the caller's context, and whose work stops when the caller leaves."""

    def __init__(self, count: int) -> None:
        super().__init__(count, "jaxrepair")
        self._caller_left = threading.Event()

    def submit(self, work: Callable[..., _Result], /, *args: Any, **kwargs: Any) -> Future[_Result]:
        context = contextvars.copy_context()
        context.run(_callers_left.set, (*_callers_left.get(), self._caller_left))
        return super().submit(context.run, work, *args, **kwargs)

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        self._caller_left.set()
        # After Ctrl-C, a compilation that cannot be stopped is left to end by itself.
        self.shutdown(wait=error is not KeyboardInterrupt, cancel_futures=True)


def stop_if_cancelled() -> None:
    """For a long loop to call now and then. It raises on a thread whose caller has left."""
    if any(left.is_set() for left in _callers_left.get()):
        raise CancelledError


def note_that_jax_runs() -> None:
    global _jax_began_in
    _jax_began_in = _jax_began_in or os.getpid()


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class _Job(Generic[_Item, _Result]):
    """One opaque callable, since Dask would search and rebuild the containers in arguments."""

    work: Callable[[_Item], _Result]
    item: _Item

    def __call__(self) -> _Result:
        if _jax_began_in not in (None, os.getpid()):
            raise ModelError(
                "The executor's workers were forked from a process that had used JAX, so they "
                "would hang. Start them afresh, as with "
                'ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")).'
            )
        return _as_job(self.work, self.item)


def _as_job(work: Callable[[_Item], _Result], item: _Item) -> _Result:
    stop_if_cancelled()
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
            stop_if_cancelled()
            pending.append(executor.submit(_Job(work, item)))
            if len(pending) >= in_flight:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


class Progress:
    """Counts finished work, for a bar or a watcher."""

    def __init__(self, report: Callable[[int], object]) -> None:
        self._report = report

    def update(self, count: int = 1) -> None:
        self._report(count)


@contextlib.contextmanager
def progress_bar(total: int, unit: str, show: bool | None) -> Iterator[Progress]:
    """A bar on standard error. By default it appears at a terminal, once a run proves long.

    Within `watched_by` the counts go to the watcher instead.
    """
    watcher, done = _watcher.get(), 0
    if watcher is None:
        from tqdm import tqdm

        disable, delay = (None, 2) if show is None else (not show, 0)
        with tqdm(total=total, unit=f" {unit}", disable=disable, delay=delay, leave=False) as bar:
            yield Progress(bar.update)
        return

    def report(count: int) -> None:
        nonlocal done
        done += count
        watcher(f"{done:,} of {total:,} {unit}")

    # A job is one of many, and the loop over them counts for all.
    yield Progress((lambda count: None) if _inside_a_job.get() else report)


@contextlib.contextmanager
def watched_by(watcher: Callable[[str], None]) -> Iterator[None]:
    """Tell `watcher` how far each long loop has come, as in "64 of 499 replicates"."""
    before = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(before)
