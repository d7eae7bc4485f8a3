"""Each layer imports only from those above it, and experiments use only the public API."""

import ast
import re
from pathlib import Path

import pytest

import jaxrepair as jrp

ROOT = Path(__file__).parent.parent
LAYERS = ["data", "models", "theory", "inference", "decisions", "report", "cli"]


def imports(path):
    """The dotted names that a file imports from the package, inside functions too."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (name.split(".") for name in names if name.split(".")[0] == "jaxrepair")


def rank(name):
    return LAYERS.index(name) if name in LAYERS else -1


def test_layers():
    files = [path for path in (ROOT / "jaxrepair").rglob("*.py") if path.name != "__main__.py"]
    assert {
        path.relative_to(ROOT).parts[1] for path in files if path.parent.name != "jaxrepair"
    } == set(LAYERS)
    upward = [
        f"{path.relative_to(ROOT)} imports {'.'.join(name)}"
        for path in files
        for name in imports(path)
        if len(name) == 1
        or name[1] in jrp.__all__
        or rank(name[1]) > rank(path.relative_to(ROOT).parts[1])
    ]
    assert upward == []


@pytest.mark.parametrize(
    "path", sorted((ROOT / "experiments").rglob("*.py")), ids=lambda path: path.stem
)
def test_experiments_use_the_public_api(path):
    assert [name for name in imports(path) if name[1:] and name[1] not in jrp.__all__] == []
    own = re.findall(r"(?:def |self\.)(_\w+)", path.read_text("utf-8"))
    private = [
        node.attr
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Attribute)
        and node.attr.startswith("_")
        and not node.attr.endswith("__")
        and node.attr not in ("_replace", "_asdict", "_fields")
        and node.attr not in own
    ]
    assert private == []
