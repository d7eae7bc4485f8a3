"""Text and missing values, in which pandas 2 and 3 differ."""

import datetime
import decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import jaxrepair as jrp
from jaxrepair.data.reading.files.table import as_text
from jaxrepair.data.text import TEXT, is_ascii

MISSING = [None, np.nan, pd.NA, pd.NaT]
TEXT_TYPES = [object, "category", "string[python]", "string[pyarrow]", pd.ArrowDtype(pa.string())]


@pytest.mark.parametrize(
    ("cell", "dtype", "text"),
    [
        *((" A ", dtype, "A") for dtype in TEXT_TYPES),
        (b"A", object, "A"),
        ("\udc80", object, "\\udc80"),
        (decimal.Decimal("1.50"), object, "1.50"),
        (datetime.date(2024, 1, 31), object, "2024-01-31"),
        (0.1, float, "0.1"),
        (0.1, "Float64", "0.1"),
        (2**53 + 1, "Int64", "9007199254740993"),
        (2**53 + 1, "int64[pyarrow]", "9007199254740993"),
        (True, "boolean", "True"),
        (7, "category", "7"),
        *(("2024-01-31 14:30", f"M8[{x}]", "2024-01-31 14:30:00") for x in ("s", "us", "ns")),
        ("2024-01-31 14:30", "datetime64[ns, UTC]", "2024-01-31 14:30:00+00:00"),
        ("36h", "m8[ns]", "1 days 12:00:00"),
    ],
    ids=ascii,
)
def test_a_missing_cell_of_any_type_is_empty_text(cell, dtype, text):
    found = as_text(pd.Series([cell, None], dtype=dtype))
    assert (found.tolist(), found.dtype) == ([text, ""], TEXT)


@pytest.mark.parametrize("missing", MISSING, ids=repr)
@pytest.mark.parametrize("dtype", [None, object, "category"])
def test_a_missing_name_is_never_a_system_called_none(missing, dtype):
    frame = pd.DataFrame({"system": pd.Series([missing, "A"], dtype=dtype), "time": [1.0, 2.0]})
    with pytest.raises(jrp.DataError, match="Row 1, column 'system': an empty cell"):
        jrp.read(frame)


@pytest.mark.parametrize("make", [dict, pa.table, pl.DataFrame])
def test_nor_is_it_in_other_kinds_of_table(make):
    with pytest.raises(jrp.DataError, match="Row 1, column 'system': an empty cell"):
        jrp.read(make({"system": [None, "A"], "time": [1.0, 2.0]}))


@pytest.mark.parametrize("dtype", TEXT_TYPES, ids=str)
def test_every_type_of_text_is_read_alike_and_left_unchanged(dtype):
    cells = {
        "system": ["Pümpe", "pümpe ", "B", "B"],
        "date": ["2024-01-03", "2024-01-05", "2024-01-02", "2024-01-09"],
        "event": ["failure", "end", "failure", "end"],
        "mode": ["seal", None, "gear", None],
        "cost": ["$1,200", None, "$80", None],
    }
    frame = pd.DataFrame(cells, dtype=dtype)
    before = frame.copy(deep=True)
    data = jrp.read(frame, start="2024-01-01")
    found = data.to_frame()
    assert found["system"].tolist() == ["Pümpe", "Pümpe", "B", "B"]
    assert found["time"].tolist() == [2, 4, 1, 8]
    assert found["cost"].dropna().tolist() == [1200, 80]
    assert sorted(data.modes) == ["gear", "seal"]
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize("dtype", TEXT_TYPES, ids=str)
def test_a_missing_cell_among_numbers_that_are_text(dtype):
    cells = {"system": ["A", "A"], "time": ["1.5", "4"], "cost": ["2.5", None]}
    assert jrp.read(pd.DataFrame(cells, dtype=dtype)).cost.tolist()[0] == 2.5
    with pytest.raises(jrp.DataError, match="Row 2, column 'time': an empty cell"):
        jrp.read(pd.DataFrame(cells | {"time": ["1.5", None]}, dtype=dtype))


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_the_unit_of_timestamps_and_lengths_does_not_matter(unit):
    dates = np.array(["2024-01-03T12:00", "2024-01-11"], f"M8[{unit}]")
    lengths = np.array([6, 12], "m8[h]").astype(f"m8[{unit}]")
    data = jrp.read(pd.DataFrame({"date": dates, "downtime": lengths}), start="2024-01-01")
    assert (data.time[0], data.downtime[0]) == (2.5, 0.25)
    assert jrp.read(pd.DataFrame({"time": lengths})).time.tolist() == [0.25, 0.5]


def test_histories_share_no_memory_with_a_frame():
    """pandas 2 does not copy on write, so an edit of either frame would reach them."""
    frame = pd.DataFrame({"time": [1.0, 2.0], "cost": [5.0, 6.0], "load": [0.5, 0.7]})
    data = jrp.read(frame, covariates=["load"])
    before = data.to_frame().copy(deep=True)
    for each in (frame, data.to_frame()):
        for name in frame.columns:
            each.loc[0, name] = 0.125
    pd.testing.assert_frame_equal(data.to_frame(), before)


@pytest.mark.parametrize(("cells", "expected"), [([], True), (["1", ""], True), (["−1"], False)])
def test_ascii_text_is_recognised(cells, expected):
    assert is_ascii(pd.Series(cells, dtype=TEXT)) is expected
