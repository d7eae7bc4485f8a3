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
def rows():
    """Histories as (system, time, event) tuples."""
    return lambda data: list(data.to_frame().iloc[:, :3].itertuples(index=False, name=None))
