"""Using every core of this machine; a compiled call releases the interpreter's lock."""

import collections
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any, TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_parallel(
    work: Callable[[_Item], _Result], items: Iterable[_Item], executor: Executor | None = None
) -> Iterator[_Result]:
    """`map`, in order, on `executor` or else on threads, with a bounded amount in flight."""
    if executor is None:
        with ThreadPoolExecutor(cores()) as threads:
            yield from _bounded(threads, work, items, 2 * cores())
    else:
        yield from _bounded(executor, work, items, 256)


def _bounded(
    executor: Executor, work: Callable[[_Item], _Result], items: Iterable[_Item], in_flight: int
) -> Iterator[_Result]:
    pending: collections.deque[Future[_Result]] = collections.deque()
    try:
        for item in items:
            pending.append(executor.submit(work, item))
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
