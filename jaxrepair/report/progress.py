"""Saying on standard error which steps are running, and how far they have come."""

import contextlib
import sys
import threading
from collections.abc import Iterator
from typing import Self

from tqdm import tqdm

from jaxrepair._display import listing
from jaxrepair._parallel import watched_by

_SECONDS_AT_A_TERMINAL, _SECONDS_IN_A_LOG = 0.2, 5.0
_STEPS_NAMED = 4


class ProgressLine:
    """One line that is rewritten at a terminal, and elsewhere a line for each piece of news.

    Args:
        show: None to show it only at a terminal.
    """

    def __init__(self, show: bool | None) -> None:
        at_terminal = sys.stderr is not None and sys.stderr.isatty()
        self._rewrites = at_terminal and show is not False
        self._logs = bool(show) and not at_terminal
        self._counts: dict[str, str] = {}
        self._closed = threading.Event()
        self._ticker = threading.Thread(target=self._tick, daemon=True)

    def __enter__(self) -> Self:
        self._ticker.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closed.set()
        self._ticker.join()

    @contextlib.contextmanager
    def step(self, name: str, *, announced: bool = True) -> Iterator[None]:
        """Several threads may each be within one."""
        self._counts[name] = ""
        if announced:
            self._log(f"Working: {name}")
        try:
            with watched_by(lambda count: self._counts.update({name: f" ({count})"})):
                yield
        finally:
            del self._counts[name]

    def _running(self) -> str:
        return listing((name + count for name, count in self._counts.copy().items()), _STEPS_NAMED)

    def _log(self, line: str) -> None:
        if self._logs:
            with contextlib.suppress(OSError):  # The reader's leaving must not fail a step.
                sys.stderr.write(f"{line}\n")  # In one piece, or threads would mix their lines.

    def _tick(self) -> None:
        if self._rewrites:
            with tqdm(bar_format="[{elapsed}] {desc}", leave=False) as bar:
                while not self._closed.wait(_SECONDS_AT_A_TERMINAL):
                    bar.set_description_str(f"Working: {self._running()}")
        while not self._closed.wait(_SECONDS_IN_A_LOG):
            if running := self._running():
                self._log(f"Still working: {running}")
