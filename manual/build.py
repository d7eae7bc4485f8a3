"""Build the manual's site in site/. Any warning is an error.

The pages are plain Markdown, so Sphinx is given a copy of them with what only a site needs: the
navigation, which follows the lists of docs/index.md, and the generated reference.
"""

import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

from sphinx.cmd.build import build_main

from manual import reference
from manual.pages import DOCS, FENCE, ROOT

SITE = ROOT / "site"
_LEXERS = {"csv": "text", "output": "text"}


def _as_directive(fence: re.Match[str]) -> str:
    language, argument, text = fence.groups()
    option = f":caption: {argument}\n" if argument else ""
    option = ":class: output\n" if language == "output" else option
    return f"```{{code-block}} {_LEXERS.get(language, language)}\n{option}\n{text}```"


def _contents(entries: list[str], caption: str = "") -> str:
    options = [":hidden:", f":caption: {caption}" if caption else ""]
    return "\n".join(["\n```{toctree}", *options, "", *entries, "```\n"])


def _navigation(index: str) -> str:
    found = []
    for section in re.split(r"^## ", index, flags=re.M)[1:]:
        entries = re.findall(r"^- \[(.*?)\]\((\S+)\.md\)", section, re.M)
        listed = [f"{title} <{page}>" for title, page in entries]
        if (names := [page for _, page in entries]).count("reference/commands"):
            listed.insert(names.index("reference/commands") + 1, "reference/flags")
        found += [_contents(listed, section.splitlines()[0])] if listed else []
    return "".join(found)


def stage(source: Path) -> None:
    shutil.copytree(DOCS, source)
    listing, index = source / "reference" / "api.md", source / "index.md"
    text, folder = listing.read_text("utf-8"), listing.with_suffix("")
    folder.mkdir()
    generated = reference.api_pages(text)
    for (name, page), area in zip(generated.items(), reference.areas(text), strict=True):
        (folder / name).write_text(page, "utf-8")
        text = text.replace(f"\n| {area} |", f"\n| [{area}](api/{name}) |", 1)
    listing.write_text(text + _contents([f"api/{name}" for name in generated]), "utf-8")
    (source / "reference" / "flags.md").write_text(reference.flags_page(), "utf-8")
    for path in source.rglob("*.md"):
        path.write_text(FENCE.sub(_as_directive, path.read_text("utf-8")), "utf-8")
    index.write_text((text := index.read_text("utf-8")) + _navigation(text), "utf-8")


def main() -> int:
    os.environ["COLUMNS"] = "100"  # The width to which argparse wraps the flags.
    with tempfile.TemporaryDirectory() as name:
        source, built = Path(name) / "docs", Path(name) / "site"
        stage(source)
        settings = ["--conf-dir", str(ROOT / "manual"), "--doctree-dir", f"{name}/trees"]
        code = build_main(["--fail-on-warning", "--quiet", *settings, str(source), str(built)])
        if built.exists():
            shutil.rmtree(SITE, ignore_errors=True)
            shutil.copytree(built, SITE)
    print("The site has the faults above." if code else f"Open {SITE / 'index.html'}")
    return code


if __name__ == "__main__":
    sys.exit(main())
