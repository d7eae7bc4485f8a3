"""`jaxrepair dataset`."""

import argparse

from jaxrepair._display import paragraph
from jaxrepair._files import write_text
from jaxrepair.cli import output
from jaxrepair.data import datasets

DESCRIPTION = (
    "Write the CSV file of a bundled data set, to see how a log looks or to practise on it."
)
EXAMPLE = "dataset simulated_pumps --output simulated_pumps.csv"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "name",
        metavar="NAME",
        choices=datasets.names(),
        help=f"the data set: {', '.join(datasets.names())}",
    )
    parser.add_argument(
        "--output", metavar="FILE", help="the CSV file to write (default standard output)"
    )


def run(arguments: argparse.Namespace) -> None:
    with datasets.opened(arguments.name, {}) as (path, _):
        text = path.read_text(encoding="utf-8")
    if arguments.output is None:
        print(text, end="")
    else:
        write_text(arguments.output, text)
    output.inform(paragraph(datasets.citation(arguments.name)))
