"""Each way of saving a log gives what its clean twin gives, or says what settles it."""

import datetime
import gzip
import io
import zipfile

import openpyxl
import pandas as pd
import polars as pl
import pytest

import jaxrepair as jrp
from jaxrepair.data.reading import limits

CLEAN = "system,time,event\n007,12.5,failure\n007,1200,pm\n007,2500.25,end\nPümpe,40,failure\n"
ROWS = [
    ("007", 12.5, "failure"),
    ("007", 1200, "pm"),
    ("007", 2500.25, "end"),
    ("Pümpe", 40, "failure"),
]
SEMICOLONS = CLEAN.replace(",", ";")
FORMS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf16 without a mark": CLEAN.encode("utf-16-be"),
    "utf32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "separate accents": CLEAN.replace("ü", "u\u0308"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "pipes": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", "  "),
    "declared separator": "sep=;\n" + SEMICOLONS,
    "decimal commas": SEMICOLONS.replace(".", ","),
    "thousands points": SEMICOLONS.replace(".", ",")
    .replace("1200", "1.200")
    .replace("2500", "2.500"),
    "thousands commas": CLEAN.replace("1200", '"1,200"').replace("2500.25", '"2,500.25"'),
    "thousands spaces": CLEAN.replace("1200", "1\u202f200").replace("2500", "2 500"),
    "unit in cells": CLEAN.replace("1200", "1200 h").replace("40", "40 hours"),
    "titles": "Pump log, site A\nDate,2024-01-31\n\n" + CLEAN,
    "units row": CLEAN.replace("event\n", "event\n,[h],\n"),
    "units of another column": CLEAN.replace("event\n", "event,cost\n,,,$\n"),
    "totals and a footer": CLEAN + "Total,3752.75,\nPrinted on 3 May\n",
    "two exports joined": CLEAN.replace("Pümpe", "system,time,event\nPümpe"),
    "blank rows": CLEAN.replace("pm\n", "pm\n\n  \n,,\n") + "\n,,\n",
    "blank columns": CLEAN.replace(",", ",,").replace("\n", ",\n"),
    "stray spaces": CLEAN.replace(",", " , ").replace(" 40", ' "40" '),
    "case": CLEAN.replace("system,time", "SYSTEM,Time").replace("pm\n", "PM\n"),
    "usual names": CLEAN.replace("system,time,event", "Asset,Age (h),Work Type"),
    "other usual names": CLEAN.replace("system,time,event", "equipment_id,hours,type"),
    "unusual event name": CLEAN.replace("event", "What"),
    "text formulas": CLEAN.replace("007", '="007"'),
}


@pytest.mark.parametrize("form", FORMS)
def test_form_equals_its_clean_twin(form, read_file, rows):
    assert rows(read_file(FORMS[form])) == ROWS


@pytest.mark.parametrize(
    "extra", ["", "\n,,\nB, 7 ,PM\nb,3,pm\n", "b,3,pm\r\n B,7,pm\n\nTotal,9,\n"]
)
def test_a_long_file_reads_like_a_short_one(extra, read_file, rows):
    """Long files take a faster way through the parser."""
    body = "".join(f"{index % 7:03},{index / 3!r},failure\n" for index in range(1, 8000))
    expected = sorted((f"{index % 7:03}", index / 3, "failure") for index in range(1, 8000))
    found = rows(read_file("system,time,event\n" + body + extra))
    assert sorted(found[:7999]) == expected
    assert [row[1:] for row in found[7999:]] == ([(3, "pm"), (7, "pm")] if extra else [])
    with pytest.raises(jrp.DataError, match=r"Row 8001.*missing"):
        read_file("system,time,event\n" + body + "a,,pm\n")


def test_rows_are_the_lines_that_a_user_sees(read_file):
    data = read_file('Log\n\ntime,remark\n1,"two\nlines"\n\n2,x\n')
    assert data.source_row.tolist() == [4, 7]
    assert read_file("Log\ntime,event\n1,pm\n\n2,pm\n").source_row.tolist() == [3, 5]


def test_code_page_is_stated_and_can_be_chosen(read_file):
    content = "system,time\nНасос,1\n".encode("cp1251")
    assert "--encoding" in read_file(content).notes[0]
    assert read_file(content, encoding="cp1251").systems == ("Насос",)


@pytest.mark.parametrize("mark", ".,")
def test_three_decimals_or_thousands_is_left_to_the_user(mark, read_file):
    text = f"time;event\n900;pm\n1{mark}250;pm\n"
    with pytest.raises(jrp.DataError, match=r"Row 3.*--decimal"):
        read_file(text)
    with pytest.raises(jrp.DataError, match=r"Row 3.*--decimal"):
        read_file(workbook(Log=[["time"], [900], [f"1{mark}250"]]))
    assert read_file(text, decimal=mark).time.tolist() == [1.25, 900]
    assert read_file(text, decimal=",."[mark == ","]).time.tolist() == [900, 1250]


def test_columns_and_units_by_option(read_file, rows):
    text = CLEAN.replace("system,time,event", "Pumpe,Stunden,Art")
    data = read_file(text, columns={"system": "pumpe", "time": "Stunden", "event": "Art"}, unit="h")
    assert (rows(data), data.unit) == (ROWS, "hours")
    assert read_file(FORMS["units row"]).unit == read_file(FORMS["usual names"]).unit == "hours"


def test_frames_parquet_and_streams(tmp_path, rows):
    frame = pd.DataFrame(ROWS, columns=["system", "time", "event"])
    frame.to_parquet(tmp_path / "log.parquet")
    sources = [
        frame,
        frame.astype(object),
        frame.convert_dtypes().set_index("system"),
        frame.astype({"event": "category"}).set_axis([7, 7, 1, 0]),
        frame.to_dict("list"),
        frame.to_dict("records"),
        pl.from_pandas(frame),
        pl.from_pandas(frame).lazy(),
        tmp_path / "log.parquet",
        io.StringIO(CLEAN),
    ]
    for source in sources:
        assert rows(jrp.read(source)) == ROWS
    assert jrp.read({"system": [2, 1], "time": [1, 1]}).systems == (2, 1)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, records in sheets.items():
        sheet = book.create_sheet(title)
        for record in records:
            sheet.append(record)
        sheet["A4"].number_format = "000"
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def test_workbook(read_file, rows):
    log = [["Pumps"], [], ["System", "Time", "Event"], (7, *ROWS[0][1:]), *ROWS[1:]]
    data = read_file(workbook(Cover=[["Plant A"]], Log=log))
    assert (rows(data), data.source_row.tolist()) == (ROWS, [4, 5, 6, 7])
    two = workbook(Old=log, New=[["time"], [1.234], [900]])
    with pytest.raises(jrp.DataError, match=r"'Old', 'New'.*--sheet"):
        read_file(two)
    assert read_file(two, sheet="new").time.tolist() == [1.234, 900]
    assert rows(read_file(two, sheet=1)) == ROWS
    dated = workbook(
        Log=[["date"], [datetime.datetime(2024, 1, 2, 12)], [datetime.date(2024, 2, 1)]]
    )
    assert read_file(dated, start="2024-01-01").time.tolist() == [1.5, 31]


@pytest.mark.parametrize(
    "limit", ["FILE_BYTES", "ROWS", "COLUMNS", "CELLS", "UNPACKED_WORKBOOK_BYTES"]
)
def test_limits(limit, read_file, monkeypatch):
    book = workbook(Log=[["system", "time", "event"], *ROWS])
    monkeypatch.setattr(limits, limit, 2)
    for content in [book] if "WORKBOOK" in limit else [book, CLEAN]:
        with pytest.raises(jrp.DataError, match="limit of 2 "):
            read_file(content)


def test_damaged_files_are_named(read_file):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as members:
        members.writestr("[Content_Types].xml", CLEAN)
    for content, cause in [
        (archive.getvalue(), "not a readable xlsx"),
        (archive.getvalue()[:40], "damaged or cut short"),
        (gzip.compress(CLEAN.encode())[:-9], "damaged or cut short"),
        (b"RDX3\nX\n\0\0", "R data file cannot be read"),
        (b"PAR1 cut short", "Parquet file is damaged"),
        (b"\xd0\xcf\x11\xe0....", "xls"),
        (bytes(range(256)), "not text"),
    ]:
        with pytest.raises(jrp.DataError, match=cause):
            read_file(content)


def test_a_url_is_only_a_file_name(tmp_path):
    (tmp_path / "log.csv").write_text(CLEAN, encoding="utf-8")
    with pytest.raises(jrp.DataError, match="only local files"):
        jrp.read((tmp_path / "log.csv").as_uri())
