"""`jaxrepair backtest`."""

import argparse

from jaxrepair.cli import output
from jaxrepair.cli.options.data import add_data_arguments, given
from jaxrepair.cli.options.models import add_model_arguments, model_options, names, read_model_data
from jaxrepair.inference.backtests.backtesting import AVERAGE, backtest

DESCRIPTION = (
    "Refit models on the past of a log again and again, and score how well each predicted what "
    "came next."
)
EXAMPLE = "backtest transformers --models nhpp,renewal"
_USUAL_MODELS = ("nhpp", "renewal", "kijima1", "kijima2")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_data_arguments(parser)
    parser.add_argument(
        "--models",
        type=names,
        metavar="A,B",
        help=f"the models to score (default {','.join(_USUAL_MODELS)},{AVERAGE}); a constant rate "
        "is always scored too",
    )
    add_model_arguments(parser, default=None)
    parser.add_argument(
        "--first",
        type=int,
        metavar="N",
        help="the number of failures to learn from before the first prediction (default a third)",
    )
    parser.add_argument(
        "--origins",
        type=int,
        metavar="N",
        help="the largest number of refits (default by the length of the log)",
    )
    parser.add_argument(
        "--plug-in",
        action="store_true",
        help="take the estimates for the truth, which leaves out their uncertainty",
    )
    output.add_common_options(parser, level=False)


def run(arguments: argparse.Namespace) -> None:
    data, options = read_model_data(arguments), model_options(arguments)
    # Counts allow Poisson models alone, and the average has neither options nor a plug-in form.
    usual = list(_USUAL_MODELS if data.count is None else _USUAL_MODELS[:1])
    usual += [] if options or arguments.plug_in else [AVERAGE]
    models = usual if arguments.models is None else arguments.models
    options |= given(arguments, "first origins plug_in seed")
    output.show(backtest(models, data, **options), arguments)
