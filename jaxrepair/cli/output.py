"""Results go to standard output; everything else goes to standard error."""

import argparse
import contextlib
import json
import sys
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

from jaxrepair._display import Result, jsonable, printable
from jaxrepair.errors import JaxrepairWarning


def add_common_options(
    parser: argparse.ArgumentParser, *, level: bool = True, seed: bool = True
) -> None:
    if level:
        parser.add_argument(
            "--level",
            type=float,
            default=0.95,
            help="the probability that intervals and bands are to hold (default 0.95)",
        )
    if seed:
        parser.add_argument(
            "--seed", type=int, default=0, help="the seed of the random draws (default 0)"
        )
    parser.add_argument("--json", action="store_true", help="print the result as one JSON document")


def inform(message: str) -> None:
    print("\n".join(map(printable, message.split("\n"))), file=sys.stderr)


def print_json(document: Any) -> None:
    print(json.dumps(jsonable(document), allow_nan=False, indent=2))


def show(
    result: Result,
    arguments: argparse.Namespace,
    extra: Mapping[str, Result] | None = None,
    **options: Any,
) -> None:
    """Print a result as text or JSON, and its warnings. `options` go to either form.

    `extra` results follow it in the text, and go under their keys in the JSON.
    """
    extra = extra or {}
    if arguments.json:
        print_json(result.to_dict(**options) | {key: x.to_dict() for key, x in extra.items()})
    else:
        texts = [result.summary(**options), *(each.summary() for each in extra.values())]
        print("\n\n".join(texts), flush=True)
    for warning in dict.fromkeys(x for each in (result, *extra.values()) for x in each.warnings):
        inform(f"warning: {warning}")


@contextlib.contextmanager
def warnings_as_text() -> Iterator[None]:
    """Show the package's Python warnings without the source line that raised them."""
    with warnings.catch_warnings():
        show_other = warnings.showwarning

        def show_warning(message: Warning | str, category: type[Warning], *where: Any) -> None:
            if issubclass(category, JaxrepairWarning):
                inform(f"warning: {message}")
            else:
                show_other(message, category, *where)

        warnings.simplefilter("default", JaxrepairWarning)
        warnings.showwarning = show_warning  # type: ignore[assignment]
        yield
