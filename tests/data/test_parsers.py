"""For any text, the parsers of dates, numbers and headers give a value or their own error."""

import datetime
import io
import random

import numpy as np
import pandas as pd
import pytest

import jaxrepair as jrp
from jaxrepair.data.reading.cells.dates import Calendar, looks_like_dates
from jaxrepair.data.reading.cells.numerals import read_numbers, share_numeric
from jaxrepair.data.reading.files.table import Table

NUMERALS = [
    "0", "1", "07", "12", "13", "31", "59", "99", "000", "250", "2024", "9999", "45300",
    "1705708800", "9" * 400, "-", "+", "/", ".", ",", ":",
]  # fmt: skip
PIECES = [
    *NUMERALS, " ", "'", "T", "Z", "e", "E5", "pm", "utc", "jan", "May", "mon", "st", "h", "km",
    "nan", "inf", "年", "月", "٣", "²", "½", "１", "−", "İ", "\u00a0", "\n", "\0", "\ud800",
]  # fmt: skip
NAMES = ["time", "date", "Asset", "event", "count", "id", "(h)", "_", "#", '"', "[", "{", ";"]


def text(draw, pieces=PIECES):
    return "".join(draw.choices(pieces, k=draw.randrange(7)))


def table_of(cells):
    return Table(pd.DataFrame({"x": pd.Series(cells, dtype=object)}), np.arange(len(cells)) + 2)


@pytest.mark.parametrize("order", [None, "dmy", "ymd"])
def test_dates(order):
    draw, read = random.Random(0), 0
    for _ in range(60):
        whole = draw.choice(["", "2024-01-13", "13/01/2024 10:30"])
        at = draw.randrange(len(whole) + 1)
        table = table_of([whole[:at] + text(draw)[: draw.choice([0, 1, 500])] + whole[at:]])
        looks_like_dates(table.frame["x"])
        try:
            (moment,) = Calendar(order).read(table, "x")
        except jrp.DataError:
            continue
        read += not np.isnan(moment)
        assert np.isnan(moment) or 1901 <= pd.Timestamp(moment, unit="us").year <= 2200
    assert read > 5


def test_dates_come_back_as_they_were_written():
    draw = random.Random(1)
    first = datetime.datetime(1970, 1, 1)
    moments = [first + datetime.timedelta(minutes=draw.randrange(5 * 10**7)) for _ in range(200)]
    for form in ["%d.%m.%Y %H:%M", "%m/%d/%y %I:%M %p", "%a, %d %b %Y %H:%M:%S", "%Y%m%d %H:%M"]:
        read = Calendar().read(table_of([each.strftime(form) for each in moments]), "x")
        assert read.tolist() == [(each - first).total_seconds() * 1e6 for each in moments]


@pytest.mark.parametrize("decimal", [None, ","])
def test_numbers(decimal):
    draw, read = random.Random(0), 0
    for _ in range(100):
        table = table_of([draw.choice(["", "1"]) + text(draw, draw.choice([PIECES, NUMERALS]))])
        assert 0 <= share_numeric(table.frame["x"]) <= 1
        try:
            (value,), _ = read_numbers(table, "x", decimal)
        except jrp.DataError:
            continue
        read += not np.isnan(value)
        assert not np.isinf(value)
    assert read > 5


def test_headers():
    draw, read = random.Random(0), 0
    for _ in range(80):
        names = [draw.choice(["time", text(draw, NAMES)]), text(draw, NAMES + PIECES)]
        try:
            data = jrp.read(io.StringIO(",".join(names) + "\n5,\n"))
        except jrp.DataError:
            continue
        read += 1
        assert data.time.tolist() == [5]
    assert read > 5
