from pathlib import Path

import pytest

import jaxrepair as jrp


@pytest.fixture
def read_file(tmp_path):
    """Read text or bytes as the content of a file."""

    def read(content, **options):
        path = tmp_path / "log.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return jrp.read(path, **options)

    return read


@pytest.fixture
def case():
    """The path of one of the invented logs, which have the shapes of real exports."""
    return lambda name: Path(__file__).with_name("cases") / name


@pytest.fixture
def rows():
    """Histories as (system, time, event) tuples."""
    return lambda data: list(data.to_frame().iloc[:, :3].itertuples(index=False, name=None))
