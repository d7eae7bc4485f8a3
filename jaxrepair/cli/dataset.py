"""`jaxrepair dataset`."""

import argparse

from jaxrepair._display import paragraph
from jaxrepair._files import write_text
from jaxrepair.cli import output
from jaxrepair.data import datasets


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "name",
        metavar="NAME",
        choices=datasets.names(),
        help=f"one of {', '.join(datasets.names())}",
    )
    parser.add_argument("--output", metavar="FILE", help="the CSV (default standard output)")


def run(arguments: argparse.Namespace) -> None:
    with datasets.opened(arguments.name, {}) as (path, _):
        text = path.read_text(encoding="utf-8")
    if arguments.output is None:
        print(text, end="")
    else:
        write_text(arguments.output, text)
    output.inform(paragraph(datasets.citation(arguments.name)))
