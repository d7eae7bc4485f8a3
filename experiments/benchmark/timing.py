"""How the benchmarks measure and report."""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from typing import NamedTuple


class Row(NamedTuple):
    """One line of the results: what ran, what was measured, and whether it meets its target."""

    work: str
    measured: str
    target: str = ""
    met: bool | None = None


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def warm_seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The median time of `work`, after one call that pays for compiling."""
    work()
    return statistics.median(seconds(work) for _ in range(repeats))


def fresh_process(code: str) -> str:
    """The output of Python code run in a new process, with nothing imported or compiled."""
    return subprocess.run(
        [sys.executable, "-c", code], check=True, capture_output=True, text=True
    ).stdout


def duration(value: float) -> str:
    return f"{value * 1e3:.3g} ms" if value < 1 else f"{value:.3g} s"
