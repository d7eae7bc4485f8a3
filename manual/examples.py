"""Run the examples of pages, all or those named, and rewrite their outputs and pictures.

A page runs from top to bottom, in one namespace and an empty folder. A `python` block is executed,
and so are the lines of an `sh` block that begin with `jaxrepair`. A block such as `csv pumps.csv`
writes that file. An `output` block shows what the example before it printed, and `output 1-12`
shows those lines of it. The picture NAME.png is the file of that name that an example saves, or a
photograph of the NAME.html that it writes.
"""

import argparse
import contextlib
import io
import math
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import matplotlib.pyplot as plt
from PIL import Image

import jaxrepair as jrp
from jaxrepair._compiling import compile_quickly
from jaxrepair.cli.main import main as command
from manual.pages import Block, blocks, pages, pictures

_CUT = "[...]"
_NUMBER = re.compile(r"[-+−]?\d[\d,]*(?:\.(\d+))?(?:e([-+]?\d+))?")
# Another processor or version of JAX rounds otherwise, which moves simulated figures this much.
_DRIFT = 0.02
_WINDOW = "1100,1000"


@contextlib.contextmanager
def apart(folder: Path) -> Iterator[None]:
    """Examples write files, switch on float64 and open figures; none may reach the next ones."""
    plt.switch_backend("Agg")
    try:
        with contextlib.chdir(folder):
            yield
    finally:
        jax.config.update("jax_enable_x64", False)
        plt.close("all")


def run(page: Path, folder: Path) -> dict[Block, str]:
    """For each `output` block, what it should now show."""
    text, printed, outputs = page.read_text("utf-8"), "", {}
    names: dict[str, Any] = {"__name__": "example"}
    with apart(folder):
        for block in blocks(text):
            if block.language == "output":
                outputs[block] = _excerpt(printed, block.argument)
            elif block.argument:
                Path(block.argument).write_text(block.text, "utf-8")
            elif block.language in ("python", "sh"):
                with contextlib.redirect_stdout(io.StringIO()) as stream:
                    if block.language == "sh":
                        _run_commands(block.text)
                    else:
                        # The blank lines make a traceback give the line of the page.
                        above = "\n" * text.count("\n", 0, block.span[0])
                        exec(compile(above + block.text, str(page), "exec"), names)
                printed = stream.getvalue()
    return outputs


def _run_commands(text: str) -> None:
    for line in re.findall(r"^jaxrepair (.*)", text.replace("\\\n", " "), re.M):
        with contextlib.redirect_stderr(io.StringIO()) as errors:
            try:
                code = command(shlex.split(line, comments=True))
            except SystemExit as stop:
                code = stop.code
        if code:
            raise RuntimeError(f"jaxrepair {line}\n{errors.getvalue()}")


def _excerpt(printed: str, kept: str | None) -> str:
    lines = [line.rstrip() for line in printed.strip("\n").splitlines()]
    if kept:
        first, last = map(int, kept.split("-"))
        before, after = [_CUT] if first > 1 else [], [_CUT] if last < len(lines) else []
        lines = [*before, *lines[first - 1 : last], *after]
    return "".join(f"{line}\n" for line in lines)


def agree(shown: str, printed: str) -> bool:
    """Whether the words are the same, and the numbers are but for drift or the last digit."""
    if "".join(_NUMBER.sub("#", shown).split()) != "".join(_NUMBER.sub("#", printed).split()):
        return False
    for old, new in zip(_NUMBER.finditer(shown), _NUMBER.finditer(printed), strict=True):
        values = [float(each[0].replace(",", "").replace("−", "-")) for each in (old, new)]
        last_digit = 10.0 ** (int(old[2] or 0) - len(old[1] or ""))
        if not math.isclose(*values, rel_tol=_DRIFT, abs_tol=1.01 * last_digit):
            return False
    return True


def source_of(picture: Path, folder: Path) -> Path | None:
    """The file in the examples' folder from which a picture is made."""
    made = [folder / picture.name, folder / f"{picture.stem}.html"]
    return next((path for path in made if path.exists()), None)


def photograph(page: Path, picture: Path) -> None:
    if not (browser := shutil.which("chromium") or shutil.which("google-chrome")):
        raise RuntimeError(f"A picture of {page.name} needs Chromium or Chrome on the PATH.")
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    flags = ["--headless", "--disable-gpu", "--disable-background-networking", "--hide-scrollbars"]
    with tempfile.TemporaryDirectory() as profile:
        flags += [f"--user-data-dir={profile}", f"--window-size={_WINDOW}"]
        words = [browser, *flags, *as_root, f"--screenshot={picture}", page.as_uri()]
        subprocess.run(words, check=True, capture_output=True, timeout=120)


def refresh(page: Path) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, text = Path(name), page.read_text("utf-8")
        for block, output in reversed(run(page, folder).items()):
            text = text[: block.span[0]] + output + text[block.span[1] :]
        page.write_text(text, "utf-8")
        for picture in pictures(page):
            # A page may also show a picture that another page makes.
            if source := source_of(picture, folder):
                if source.suffix == ".html":
                    photograph(source, folder / picture.name)
                # A palette makes the file a third of the size.
                drawn = Image.open(folder / picture.name).convert("RGB")
                picture.parent.mkdir(exist_ok=True)
                drawn.quantize(256, dither=Image.Dither.NONE).save(picture, optimize=True)


def main() -> int:
    parser = argparse.ArgumentParser("python -m manual.examples", description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path)
    compile_quickly()
    jrp.enable_compilation_cache()
    failed = False
    for page in parser.parse_args().pages or pages():
        start = time.process_time()
        try:
            refresh(page.resolve())
        except Exception:
            traceback.print_exc()
            failed = True
        print(f"{page}: {time.process_time() - start:.0f} s of CPU", flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
