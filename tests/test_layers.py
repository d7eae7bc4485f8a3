"""Layers import only from those above, files form no circle, and private names stay private."""

import ast
import graphlib
from pathlib import Path

import pytest

import jaxrepair as jrp

ROOT = Path(__file__).parent.parent
LAYERS = ["data", "models", "theory", "inference", "decisions", "report", "cli"]
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted((ROOT / "jaxrepair").rglob("*.py"))
}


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


def module_of(name):
    """The file that a dotted name is, or is defined in."""
    return ".".join(name) if ".".join(name) in FILES else ".".join(name[:-1])


def test_no_files_import_each_other():
    """Imports inside functions and under TYPE_CHECKING count too."""
    needs = {
        module: {module_of(name) for name in imports(path)} - {module}
        for module, path in FILES.items()
    }
    graphlib.TopologicalSorter(needs).prepare()  # Its error lists a circle.


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def test_no_private_name_is_imported():
    taken = [
        f"{module} imports {'.'.join(name)}"
        for module, path in FILES.items()
        for name in imports(path)
        if is_private(name[-1]) and ".".join(name) not in FILES
    ]
    assert taken == []


def foreign_attributes(path):
    """The private attributes that a file reads of other objects, and does not itself define."""
    nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
    own = {"_replace", "_asdict", "_fields", "_make", "_exit"}  # Documented, in namedtuple and os.
    own |= {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    own |= {node.id for node in nodes if isinstance(node, ast.Name)}
    used = [node for node in nodes if isinstance(node, ast.Attribute) and is_private(node.attr)]
    own |= {node.attr for node in used if ast.unparse(node.value) in ("self", "cls", "super()")}
    return {node.attr for node in used} - own


@pytest.mark.parametrize(
    "path", sorted((ROOT / "experiments").rglob("*.py")), ids=lambda path: path.stem
)
def test_experiments_use_the_public_api(path):
    assert [name for name in imports(path) if name[1:] and name[1] not in jrp.__all__] == []
    assert foreign_attributes(path) == set()


def test_private_attributes_stay_in_their_file():
    """Only within models/ do parts call each other's hooks, which are hidden from users."""
    outside = {name: path for name, path in FILES.items() if "models" not in name.split(".")}
    assert {name: x for name, path in outside.items() if (x := foreign_attributes(path))} == {}
