"""The pages of the manual, and the fenced blocks, links and pictures on them."""

import re
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parent.parent
DOCS = ROOT / "docs"
FENCE = re.compile(r"^```(\w+)(?: (\S+))?\n(.*?)^```$", re.M | re.S)


class Block(NamedTuple):
    """A fenced block.

    Attributes:
        argument: What follows the language: the name of a file, or the lines of an output.
        span: Where its text lies in the page.
    """

    language: str
    argument: str | None
    text: str
    span: tuple[int, int]


def pages() -> list[Path]:
    return [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]


def blocks(text: str) -> list[Block]:
    return [Block(each[1], each[2], each[3], each.span(3)) for each in FENCE.finditer(text)]


def links(text: str) -> list[str]:
    """The targets of the links and pictures that stay within the project."""
    prose = re.sub(r"`[^`\n]*`", "", FENCE.sub("", text))
    return re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose)


def pictures(page: Path) -> list[Path]:
    shown = [target for target in links(page.read_text("utf-8")) if target.endswith(".png")]
    return [(page.parent / target).resolve() for target in shown]


def headings(text: str) -> list[str]:
    return re.findall(r"^#+ (.*)", FENCE.sub("", text), re.M)


def anchor(heading: str) -> str:
    """As GitHub and MyST both make it."""
    return re.sub(r"[^\w\- ]", "", heading.strip().lower()).replace(" ", "-")
