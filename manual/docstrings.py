"""List what the public docstrings lack. With names, check only those and run their examples."""

import argparse
import doctest
import functools
import inspect
import re
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import jaxrepair as jrp
from jaxrepair._compiling import compile_quickly
from manual.examples import apart
from manual.surface import arguments_of, is_constructed, members_of, public_names


def _section(docstring: str | None, title: str) -> str:
    found = re.search(rf"^{title}:\n((?:(?: .*)?\n)*)", f"{docstring or ''}\n", re.M)
    return found[1] if found else ""


def _listed(docstring: str | None, *titles: str) -> set[str]:
    text = "".join(_section(docstring, title) for title in titles)
    entries = re.findall(r"^ {4}([\w*][\w*, ]*):", text, re.M)
    return {name.strip(" *") for entry in entries for name in entry.split(",")}


def is_described_alone(kind: type, member: str) -> bool:
    """Whether it is a method or a property with a docstring, and not a field."""
    found = inspect.getattr_static(kind, member, None)
    is_property = isinstance(found, property | functools.cached_property)
    described = getattr(kind, member, None)
    return (is_property or inspect.isroutine(described)) and bool(inspect.getdoc(described))


def _unlisted(call: Any, listed: set[str]) -> Iterator[str]:
    return (f"the argument {x.name}" for x in arguments_of(call) if x.name not in listed)


def lacks(thing: Any) -> list[str]:
    """What the docstring of a public function or class leaves out."""
    if not (docstring := inspect.cleandoc(thing.__doc__ or "")):
        return ["a docstring"]
    example = [] if ">>>" in _section(docstring, "Example") else ["an example"]
    if not inspect.isclass(thing):
        result = [] if _section(docstring, "Returns") else ["its result"]
        return [*_unlisted(thing, _listed(docstring, "Args")), *result, *example]
    listed, missing = _listed(docstring, "Args", "Attributes"), []
    if is_constructed(thing):
        missing += [*_unlisted(thing.__init__, listed), *example]
    for member in members_of(thing):
        value = getattr(thing, member, None)
        if not is_described_alone(thing, member):
            missing += [] if member in listed else [f"the member {member}"]
        elif inspect.isroutine(value) and callable(value):
            unlisted = _unlisted(value, _listed(inspect.getdoc(value), "Args"))
            missing += [f"{each} of {member}" for each in unlisted]
    return missing


def failures_of_examples(name: str, thing: Any, folder: Path) -> str:
    """The report of doctest on a function, or on a class and its members; empty if they pass."""
    members = members_of(thing) if inspect.isclass(thing) else []
    described = [thing, *(getattr(thing, x) for x in members if is_described_alone(thing, x))]
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    runner, report = doctest.DocTestRunner(verbose=False, optionflags=flags), []
    for each in described:
        names = {"jrp": jrp, "np": np, "__name__": "example"}
        test = doctest.DocTestParser().get_doctest(inspect.getdoc(each) or "", names, name, name, 0)
        with apart(folder):
            runner.run(test, out=report.append)
    return "".join(report)


def main() -> int:
    parser = argparse.ArgumentParser("python -m manual.docstrings", description=__doc__)
    parser.add_argument("names", nargs="*", help="such as fit, wara or plots.mcf")
    wanted, failed = set(parser.parse_args().names), False
    compile_quickly()
    jrp.enable_compilation_cache()
    for name, thing in public_names().items():
        if wanted and not wanted & {name, name.split(".")[0]}:
            continue
        if missing := lacks(thing):
            print(f"{name} lacks {', '.join(missing)}")
        report, start = "", time.process_time()
        if wanted:
            with tempfile.TemporaryDirectory() as folder:
                report = failures_of_examples(name, thing, Path(folder))
            print(f"{report}{name}: {time.process_time() - start:.1f} s of CPU", flush=True)
        failed = failed or bool(missing or report)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
