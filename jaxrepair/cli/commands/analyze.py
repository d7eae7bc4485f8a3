"""`jaxrepair analyze`."""

import argparse
import importlib
import os
from pathlib import Path

from jaxrepair._display import listing
from jaxrepair._parallel import Threads
from jaxrepair.cli import output
from jaxrepair.cli.options.data import (
    add_data_arguments,
    input_files,
    read_data,
    refuse_to_overwrite,
)
from jaxrepair.errors import DataError
from jaxrepair.models.modes.events import OTHER
from jaxrepair.report.analysis import analyze, check_options
from jaxrepair.report.pricing import stated
from jaxrepair.report.progress import ProgressLine

DESCRIPTION = (
    "Run the whole analysis of a log: whether the systems wear, which models fit, what fails next "
    "and, given costs, how often to do preventive maintenance (PM)."
)
EXAMPLE = "analyze transformers --cost-pm 1 --cost-failure 15 --report report.html"
_OPTIONS = ("next", "horizon", "life", "level", "draws", "seed")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_data_arguments(parser)
    add = parser.add_argument
    add("--report", metavar="FILE.html", help="write a self-contained HTML report with plots")
    add(
        "--cost-pm",
        type=float,
        metavar="COST",
        help="the cost of one PM, for the plan (default the log's mean, if it has costs)",
    )
    add(
        "--cost-failure",
        type=float,
        metavar="COST",
        help="the whole cost of one failure, for the plan (default the log's mean, if it has "
        "costs)",
    )
    add(
        "--cost-setup",
        type=float,
        metavar="COST",
        help="the cost of a planned stop, which the parts that are renewed at it share",
    )
    add(
        "--next",
        type=int,
        metavar="N",
        help="how many failures to forecast (default 4, or 1 for each system of a fleet)",
    )
    add(
        "--horizon",
        type=float,
        metavar="T",
        help="the time from now for the forecast of counts, the budget and the spares",
    )
    add(
        "--life",
        type=float,
        metavar="T",
        help="the time from new over which to plan an imperfect PM (default the longest record)",
    )
    add(
        "--draws",
        type=int,
        metavar="N",
        help="the number of refits for the check of fit (default until the verdict is clear)",
    )
    add("--quiet", action="store_true", help="do not show progress")
    output.add_common_options(parser)


def run(arguments: argparse.Namespace) -> None:
    options = {key: getattr(arguments, key) for key in _OPTIONS}
    check_options(**options)
    costs = stated(
        arguments.settings, arguments.cost_pm, arguments.cost_failure, arguments.cost_setup
    )
    if arguments.report is not None:
        _check_report(arguments.report, *input_files(arguments))
    data, name = read_data(arguments), listing(Path(path).name for path, _ in arguments.sources)
    pm, failure = (
        costs.by_part([*data.modes, OTHER]) if costs.parts else (costs.cost_pm, costs.cost_failure)
    )
    options |= {"cost_pm": pm, "cost_failure": failure, "cost_setup": costs.cost_setup}
    with Threads(1) as background:
        if arguments.report is not None:
            # matplotlib loads while the first fit compiles.
            background.submit(importlib.import_module, "jaxrepair.report.html.page")
        analysis = analyze(data, name=name, progress=not arguments.quiet, **options)
    try:
        output.show(analysis, arguments)
    finally:
        # Also when the reader of the output, such as `head`, has left.
        if arguments.report is not None:
            with ProgressLine(not arguments.quiet) as line, line.step("report"):
                analysis.save_report(arguments.report)
            output.inform(f"Wrote the report to {arguments.report}")


def _check_report(report: str, *inputs: str) -> None:
    """Refuse a wrong name before the long work, and never write over the data."""
    if not report or os.path.isdir(report) or report.endswith(("/", os.sep)):
        raise DataError(f"--report {report!r} is not a file's name. Give one such as report.html.")
    refuse_to_overwrite(report, "report", inputs)
