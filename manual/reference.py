"""The generated pages: the public names from their docstrings, and the flags from the parsers."""

import inspect
import re
import textwrap
from typing import Any

from jaxrepair._display import Result
from jaxrepair.cli.main import COMMANDS, parser_of
from manual.docstrings import is_described_alone
from manual.pages import anchor
from manual.surface import is_constructed, members_of, public_names


def areas(listing: str) -> dict[str, list[str]]:
    """The names in each row of the API page's table of areas. A module stands for all of its."""
    table = listing.split("| Area |")[1].split("\n\n")[0]
    found = {}
    for area, cells in re.findall(r"^\| (\w[^|]*) \|(.*)", table, re.M):
        listed = re.findall(r"`(\w+)`", cells)
        found[area] = [y for x in listed for y in public_names() if y.split(".")[0] == x]
    return found


def api_pages(listing: str) -> dict[str, str]:
    """By file name."""
    public = public_names()
    return {
        f"{anchor(area)}.rst": f"{area}\n{'=' * len(area)}\n\n.. currentmodule:: jaxrepair\n\n"
        + "\n".join(_entry(name, public[name]) for name in names)
        for area, names in areas(listing).items()
    }


def _entry(name: str, thing: Any) -> str:
    path = f"jaxrepair::{name}"
    if not inspect.isclass(thing):
        return f".. autofunction:: {path}\n"
    if issubclass(thing, Exception):
        return f".. autoexception:: {path}\n"
    members = [
        f"\n.. auto{'method' if callable(getattr(thing, x)) else 'property'}:: {path}.{x}\n"
        for x in members_of(thing)
        if is_described_alone(thing, x) and not _is_shared(thing, x)
    ]
    signature = "" if is_constructed(thing) else "()"
    return f".. autoclass:: {path}{signature}\n" + textwrap.indent("".join(members), "   ")


def _is_shared(kind: type, member: str) -> bool:
    """Whether its docstring is that of every result, which the API page gives once."""
    shared = getattr(Result, member, None)
    return bool(shared) and inspect.getdoc(getattr(kind, member)) == inspect.getdoc(shared)


def flags_page() -> str:
    """Each command's `--help`. A group of flags that several commands share is given once."""
    groups: dict[str, list[str]] = {}
    for name in COMMANDS:
        # Blank lines part the usage, the description and each group of flags.
        for group in re.split(r"\n\n(?=\S)", _help(name))[2:]:
            groups.setdefault(group.rstrip(), []).append(name)

    def shown(text: str) -> str:
        return f"```output\n{text}\n```\n"

    parts = ["# Flags\n\nThis page holds what `jaxrepair COMMAND --help` prints.\n"]
    for name, purpose in COMMANDS.items():
        own = "\n\n".join(group for group, users in groups.items() if users == [name])
        parts.append(f"## {name}\n\n{purpose[0].upper()}{purpose[1:]}.\n\n{shown(own)}")
    parts.append("## Flags that commands share\n")
    for group, users in groups.items():
        if len(users) > 1:
            parts.append(f"These belong to {', '.join(users)}.\n\n{shown(group)}")
    return "\n".join(parts)


def _help(command: str) -> str:
    return re.sub(r"\x1b\[[\d;]*m", "", parser_of(command).format_help())
