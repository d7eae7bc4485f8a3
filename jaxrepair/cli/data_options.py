"""The options with which every command reads its data."""

import argparse
import os
from collections.abc import Sequence

from jaxrepair.cli.output import inform
from jaxrepair.data import datasets
from jaxrepair.data.histories import Histories
from jaxrepair.data.reading import read

_LISTS = ("failures", "planned", "ignore", "covariates")


def add_data_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", metavar="DATA", help="a file or a bundled data set")
    group = parser.add_argument_group("reading the data")
    for name in _LISTS:
        group.add_argument(f"--{name}", type=lambda text: text.split(","))


def read_data(arguments: argparse.Namespace, *, extra_covariates: Sequence[str] = ()) -> Histories:
    options = {name: getattr(arguments, name) for name in _LISTS if getattr(arguments, name)}
    if options.get("failures") == ["all"]:
        options["failures"] = "all"
    options["covariates"] = [*options.get("covariates", ()), *extra_covariates]
    bundled = arguments.data in datasets.names() and not os.path.isfile(arguments.data)
    data = (datasets.load if bundled else read)(arguments.data, **options)
    inform(data.summary())
    return data
