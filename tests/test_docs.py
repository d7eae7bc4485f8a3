"""Every example in the README and the manual runs, and every link between pages leads somewhere."""

import re
import shlex
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.fixture
def own_settings():
    """Examples may switch on float64 and open figures; neither may reach other tests."""
    plt.switch_backend("Agg")
    yield
    jax.config.update("jax_enable_x64", False)
    plt.close("all")


@pytest.mark.filterwarnings("default::jaxrepair.errors.JaxrepairWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_examples_run(page, command, tmp_path, monkeypatch, own_settings):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    blocks = re.findall(r"^```(\w+)( \S+)?\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
    for language, file_name, text in blocks:
        if file_name:
            Path(file_name.strip()).write_text(text, "utf-8")
        elif language == "python":
            exec(compile(text, str(page), "exec"), names)
        elif language == "sh":
            for line in re.findall(r"^jaxrepair (.*)", text.replace("\\\n", " "), re.M):
                code, _, errors = command(*shlex.split(line, comments=True))
                assert code == 0, f"jaxrepair {line}\n{errors}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    prose = re.sub(r"^```.*?^```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.M | re.S)
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
