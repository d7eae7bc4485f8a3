"""How long `analyze` keeps an engineer waiting, in runs of the SurPyval script."""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

from experiments.benchmark.core import command_seconds, script_seconds
from experiments.benchmark.timing import Row, duration, warm_seconds

_COSTS = "--cost-pm 1 --cost-failure 15"
_EXPORTS = {
    "excavators": "--date-column BscStartDate --event-column PMType --failures PM01 "
    "--planned PM02 --ignore PM04,PM05,PM06,PM13 --merge day",
    "chillers": "--event-column preventive --failures FALSE --planned TRUE --merge day",
}
_PARTS = {"excavators": "MajorSystem", "chillers": "collection"}


def rows(folder: Path) -> Iterator[Row]:
    theirs = script_seconds(folder)

    def analyze(data: object, options: str, cache: str) -> float:
        words = ("analyze", data, *f"{options} {_COSTS}".split(), "--report", folder / "r.html")
        return command_seconds("-m", "jaxrepair", *words, cache=folder / cache)

    def row(work: str, ours: float, most: float) -> Row:
        measured = f"{duration(ours)}, or {ours / theirs:.1f} scripts of {duration(theirs)}"
        return Row(
            f"`analyze` with a report: {work}", measured, f"{most} scripts", ours <= most * theirs
        )

    yield row("transformers, first run", analyze("transformers", "", "full"), 10)
    yield row(
        "transformers, cache filled",
        warm_seconds(lambda: analyze("transformers", "", "full"), 3),
        4,
    )
    for name, options in _EXPORTS.items():
        path = Path(os.environ.get("JAXREPAIR_DATA", "")) / "logs" / f"{name}.csv"
        if path.is_file():
            yield row(f"{name}, first run", analyze(path, options, f"{name} as it is"), 35)
            pooled = analyze(path, f"{options} --mode-column none", name)
            yield row(f"{name}, parts pooled, first run", pooled, 35)
            by_part = analyze(path, f"{options} --mode-column {_PARTS[name]}", f"{name} by part")
            measured = f"{duration(by_part)}, or {by_part / theirs:.1f} scripts"
            work, times = f"The same by {_PARTS[name]}", f"; {by_part / pooled:.2f} times as long"
            yield Row(work, measured + times, "2 times", by_part <= 2 * pooled)
        else:
            yield Row(f"`analyze` on the {name}", f"skipped: JAXREPAIR_DATA lacks logs/{name}.csv")


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        yield from rows(Path(folder))
