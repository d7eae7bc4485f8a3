"""The options that choose a model, shared by every command that fits one."""

import argparse
from typing import Any

from jaxrepair.cli.options.data import given, read_data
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
    if default is not None:
        offered = f"{_NAMES}; or average, which weighs the usual ones" if averages else _NAMES
        parser.add_argument(
            "--model",
            default=default,
            metavar="NAME",
            help=f"the model: {offered} (default {default})",
        )
    group = parser.add_argument_group("options of the model")
    group.add_argument(
        "--baseline",
        metavar="NAME",
        help="the hazard of a new system: weibull (the default), exponential, gamma, lognormal, "
        "loglogistic, loglinear, shifted-weibull, mixture, bathtub or spline",
    )
    group.add_argument(
        "--pm",
        metavar="RULE",
        help="what a PM does: perfect (the default), same as a repair, or a rule such as kijima2",
    )
    group.add_argument(
        "--q-max",
        type=float,
        metavar="Q",
        help="the upper bound of q, the share of the age that a repair leaves (default 1)",
    )
    group.add_argument(
        "--frailty",
        choices=["gamma"],
        help="give each system a random factor on its rate of failures",
    )
    group.add_argument(
        "--initial-age",
        type=float,
        metavar="AGE",
        help="the virtual age at time zero, for systems that were not new then",
    )
    group.add_argument(
        "--repair-covariates",
        type=names,
        metavar="A,B",
        help="the columns that change how much a repair helps",
    )
    group.add_argument(
        "--modes",
        metavar="KIND",
        help="give each part that fails its own model: own if a repair acts on its part alone, "
        "or all if it acts on every part. The command compare also takes a list such as "
        "pooled,own,all, and spares takes pooled",
    )
    group.add_argument(
        "--stops",
        type=names,
        metavar="A,B",
        help="model these events as modes of their own: planned, retired or both",
    )
    group.add_argument(
        "--fix",
        type=assignment,
        action="append",
        metavar="NAME=VALUE",
        help="hold a parameter at a value; repeat the option for each one",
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
