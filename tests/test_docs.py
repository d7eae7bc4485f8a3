"""The manual's examples run and print what it shows, and its links and messages are real."""

import ast
import re

import pytest

from manual import examples
from manual.pages import DOCS, ROOT, anchor, blocks, headings, links, pages, pictures

PAGES = pages()
RUNNING = [
    x for x in PAGES if {"python", "sh"} & {b.language for b in blocks(x.read_text("utf-8"))}
]


def place(page):
    return str(page.relative_to(ROOT))


@pytest.mark.filterwarnings("default::jaxrepair.errors.JaxrepairWarning")
@pytest.mark.parametrize("page", RUNNING, ids=lambda page: page.stem)
def test_examples_run(page, tmp_path):
    for block, printed in examples.run(page, tmp_path).items():
        assert printed.strip(), "an output block follows an example that prints nothing"
        assert examples.agree(block.text, printed), f"run `make examples`; it prints\n{printed}"
    borrows = page.name in ("README.md", "index.md")
    assert borrows or [x.name for x in pictures(page) if not examples.source_of(x, tmp_path)] == []


@pytest.mark.parametrize(
    ("printed", "agrees"),
    [
        ("Do PM every\n  1,010 hours (p = 0.05)", True),
        ("Do PM every 1,100 hours (p = 0.04)", False),
        ("Do PM every 1,000 hours (p = 0.06)", False),
        ("Do no PM for 1,000 hours (p = 0.04)", False),
        ("Do PM every -1,000 hours (p = 0.04)", False),
    ],
)
def test_an_output_may_drift_but_not_change(printed, agrees):
    assert examples.agree("Do PM every 1,000 hours (p = 0.04)", printed) == agrees


@pytest.mark.parametrize("page", PAGES, ids=place)
def test_links_lead_somewhere(page):
    def leads_somewhere(link):
        path, _, part = link.partition("#")
        target = page.parent / path if path else page
        return target.exists() and (
            not part or part in map(anchor, headings(target.read_text("utf-8")))
        )

    assert [link for link in links(page.read_text("utf-8")) if not leads_somewhere(link)] == []


def test_no_code_is_fenced_so_that_it_escapes_the_tests():
    def escapes(block):
        is_code = re.search(r"^(jaxrepair \w|import |\w+ = |jrp\.)", block.text, re.M)
        return is_code and not block.argument and block.language not in ("python", "sh", "output")

    shown = [(place(x), block) for x in PAGES for block in blocks(x.read_text("utf-8"))]
    assert [(page, block.text) for page, block in shown if escapes(block)] == []


def test_every_picture_is_shown_by_the_page_that_makes_it():
    shown = {picture for page in RUNNING if page.name != "README.md" for picture in pictures(page)}
    assert set((DOCS / "pictures").iterdir()) == shown


def test_troubleshooting_quotes_real_messages():
    def texts(path):
        nodes = ast.walk(ast.parse(path.read_text("utf-8")))
        return [x.value for x in nodes if isinstance(x, ast.Constant) and isinstance(x.value, str)]

    said = "\0".join(text for path in (ROOT / "jaxrepair").rglob("*.py") for text in texts(path))
    quoted = [
        heading
        for page in (DOCS / "troubleshooting").glob("*.md")
        for heading in re.findall(r"^### (.*)", page.read_text("utf-8"), re.M)
    ]
    assert quoted
    unescaped = [re.sub(r"\\(\W)", r"\1", heading) for heading in quoted]
    pieces = [piece.strip(" ,") for heading in unescaped for piece in heading.split("…")]
    assert [x for x in pieces if x not in said and x.replace("`", "") not in said] == []
