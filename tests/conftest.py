import os
from pathlib import Path

import jax
import pytest

import jaxrepair as jrp
from jaxrepair._compiling import compile_quickly

# Test workers share compiled programs, and never touch the user's own cache.
os.environ.setdefault("JAXREPAIR_CACHE", str(Path(__file__).parent.parent / ".cache" / "jax"))
jrp.enable_compilation_cache()
compile_quickly()


@pytest.fixture
def x64():
    """For tests that use jit, vmap or grad themselves. The rest run in JAX's default."""
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="session")
def public_file():
    """The path of a data set that may not be redistributed, by name; skips if it is absent."""

    def find(name):
        folder = os.environ.get("JAXREPAIR_DATA")
        if not folder or not (Path(folder) / f"{name}.csv").exists():
            pytest.skip(f"set JAXREPAIR_DATA to a folder that holds {name}.csv")
        return Path(folder) / f"{name}.csv"

    return find


@pytest.fixture(scope="session")
def public_data(public_file):
    return lambda name, **options: jrp.read(public_file(name), **options)


@pytest.fixture
def command(capsys):
    """Run the command line in this process; gives its exit code, output and error output."""
    from jaxrepair.cli.main import main

    def run(*arguments):
        try:
            code = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code
        return (code, *capsys.readouterr())

    return run
