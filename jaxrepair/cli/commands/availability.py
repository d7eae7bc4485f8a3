"""`jaxrepair availability`."""

import argparse

from jaxrepair._checks import check_positive
from jaxrepair.cli import output
from jaxrepair.cli.options.data import add_data_arguments
from jaxrepair.cli.options.futures import add_future_arguments, future_options
from jaxrepair.cli.options.models import add_model_arguments, estimated, read_model_data
from jaxrepair.data.stops import on_operating_time
from jaxrepair.decisions.availability.availabilities import availability, check_has_downtime
from jaxrepair.errors import ModelError
from jaxrepair.models.baselines.baseline import Baseline
from jaxrepair.models.catalogue import named_baseline

DESCRIPTION = (
    "Give the share of the time that systems run: in the log, up to a horizon and in the long "
    "run. Preventive maintenance (PM) goes on as in the log unless --policy is given."
)
EXAMPLE = "availability simulated_pumps --horizon 365"
_FORMS = "a number, or a distribution with its parameters, such as gamma:5,2 (scale, shape)"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_data_arguments(parser)
    add_model_arguments(parser, averages=True)
    add = parser.add_argument
    add(
        "--horizon",
        type=float,
        metavar="T",
        help="also predict the availability over this time from now",
    )
    add(
        "--repair-time",
        metavar="TIME",
        help=f"how long a repair takes: {_FORMS} (default fitted to the log's durations)",
    )
    add("--pm-time", metavar="TIME", help="how long a PM takes, written in the same way")
    add("--observed", action="store_true", help="give only what the log records, and fit nothing")
    add_future_arguments(parser)
    output.add_common_options(parser)


def run(arguments: argparse.Namespace) -> None:
    options = future_options(arguments)
    options["repair_time"] = _stop_time("--repair-time", arguments.repair_time)
    options["pm_time"] = _stop_time("--pm-time", arguments.pm_time)
    if arguments.horizon is not None:
        check_positive("horizon", arguments.horizon)
    data = on_operating_time(read_model_data(arguments))
    if options["repair_time"] is None:
        check_has_downtime(data)
    source = data if arguments.observed else estimated(arguments, data)
    output.show(availability(source, **options), arguments)


def _stop_time(flag: str, text: str | None) -> float | Baseline | None:
    if text is None:
        return None
    name, _, numbers = text.rpartition(":")
    try:
        values = [float(each) for each in numbers.split(",")]
    except ValueError:
        raise ModelError(f"{flag} is {text!r}. Give {_FORMS}.") from None
    law = named_baseline(name) if name else None
    wanted = ["length"] if law is None else list(law.params)
    if len(values) != len(wanted):
        raise ModelError(
            f"{flag} is {text!r}, but takes its {' and '.join(wanted)}. Give {_FORMS}."
        )
    return values[0] if law is None else law.with_params(dict(zip(wanted, values, strict=True)))
