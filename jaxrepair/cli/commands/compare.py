"""`jaxrepair compare`."""

import argparse

from jaxrepair.cli import output
from jaxrepair.cli.options.data import add_data_arguments
from jaxrepair.cli.options.models import add_model_arguments, model_options, names, read_model_data
from jaxrepair.inference.mle.comparison import USUAL_MODELS, compare
from jaxrepair.inference.mle.fitting import fit

DESCRIPTION = "Fit several models, and rank them by an information criterion."
EXAMPLE = "compare transformers --models nhpp,renewal,kijima2"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_data_arguments(parser)
    parser.add_argument(
        "--models",
        type=names,
        default=USUAL_MODELS,
        metavar="A,B",
        help=f"the models to rank (default {','.join(USUAL_MODELS)})",
    )
    add_model_arguments(parser, default=None)
    parser.add_argument(
        "--criterion",
        choices=["aic", "aicc", "bic"],
        default="aic",
        help="the information criterion to rank them by (default aic)",
    )
    output.add_common_options(parser, seed=False)


def run(arguments: argparse.Namespace) -> None:
    data, options = read_model_data(arguments), model_options(arguments)
    models = arguments.models
    if arguments.modes:
        kinds = [None if kind == "pooled" else kind for kind in names(options.pop("modes"))]
        models = [fit(x, data, modes=kind, **options) for x in models for kind in kinds]
    ranking = compare(models, data, criterion=arguments.criterion, **options)
    output.show(ranking, arguments, level=arguments.level)
