"""The options that choose a model, shared by every command that fits one."""

import argparse
from typing import Any

from jaxrepair.cli.data_options import given, read_data
from jaxrepair.data.histories import Histories
from jaxrepair.errors import ModelError
from jaxrepair.inference.averaging.average_result import Average
from jaxrepair.inference.averaging.averaging import average
from jaxrepair.inference.averaging.mode_averages import ModeAverage
from jaxrepair.inference.fits import Fit
from jaxrepair.inference.mle.fitting import fit

_NAMES = "hpp, nhpp, renewal, kijima1, kijima2, mixed, decision, ara:M, ari:M or geometric"


def names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def assignment(text: str) -> tuple[str, float]:
    name, _, value = text.rpartition("=")
    try:
        return name.strip(), float(value)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=NUMBER") from None


def add_model_arguments(
    parser: argparse.ArgumentParser, default: str | None = "kijima2", *, averages: bool = False
) -> None:
    """Add `--model`, unless `default` is None, and the options that go with a model's name."""
    group = parser.add_argument_group("model")
    if default is not None:
        offered = f"{_NAMES}; or average, over the usual ones" if averages else _NAMES
        group.add_argument("--model", default=default, help=f"{offered} (default {default})")
    group.add_argument("--baseline", help="the hazard of a new system (default weibull)")
    group.add_argument("--pm", help="the rule for PM: perfect (default), same, or a rule's name")
    group.add_argument("--q-max", type=float, help="the upper bound of q (default 1)")
    group.add_argument("--frailty", choices=["gamma"], help="a random factor for each system")
    group.add_argument("--initial-age", type=float, help="the virtual age at time zero")
    group.add_argument(
        "--repair-covariates", type=names, metavar="A,B", help="columns that act on the repairs"
    )
    group.add_argument(
        "--modes",
        help="a model for each part that fails: own, if a repair acts on its part alone, or all"
        + ("; a list such as pooled,own,all compares those" if default is None else ""),
    )
    group.add_argument(
        "--stops", type=names, metavar="A,B", help="planned or retired, as modes of their own"
    )
    group.add_argument(
        "--fix", type=assignment, action="append", metavar="NAME=VALUE", help="hold a parameter"
    )


def model_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments of `fit` that the user gave. Read the data first, for the settings."""
    options = given(
        arguments, "baseline pm q_max frailty initial_age repair_covariates modes stops"
    )
    if arguments.repair_covariates:
        options["covariates"] = arguments.covariates or []
    if arguments.fix:
        options["fixed"] = dict(arguments.fix)
    return options


def wants_average(arguments: argparse.Namespace) -> bool:
    return arguments.model.strip().lower() == "average"


def estimated(
    arguments: argparse.Namespace, data: Histories | None = None
) -> Fit | Average | ModeAverage:
    """The fit of the model that was named, or the average of the usual ones."""
    data, options = data or read_model_data(arguments), model_options(arguments)
    if not wants_average(arguments):
        return fit(arguments.model, data, **options)
    by_mode = {name: options.pop(name, None) for name in ("modes", "stops")}
    if options:
        flag = {"fixed": "fix"}.get(first := next(iter(options)), first).replace("_", "-")
        raise ModelError(f"--model average chooses its own models, so leave out --{flag}.")
    return average("auto", data, seed=arguments.seed, **by_mode)


def read_model_data(arguments: argparse.Namespace) -> Histories:
    """The data, with every column that the model options name."""
    return read_data(arguments, extra_covariates=arguments.repair_covariates or ())
