"""JSON, compressed files, R data, and what workbooks and Parquet hold besides plain cells."""

import bz2
import gzip
import io
import json
import lzma
import struct
import sys
import zipfile

import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pyarrow import parquet

import jaxrepair as jrp
from jaxrepair.data.reading import limits

ROWS = [("007", 1.25, "failure"), ("007", 900, "pm"), ("Pümpe", 40, "end")]
FRAME = pd.DataFrame(ROWS, columns=["system", "time", "event"])
RECORDS = FRAME.to_dict("records")
CSV = FRAME.to_csv(index=False).encode()


def zipped(files):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return stream.getvalue()


def saved(records, change=lambda sheet: None):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for record in records:
        book.active.append(record)
    change(book.active)
    book.save(stream)
    return stream.getvalue()


FORMS = {
    **{name: FRAME.to_json(orient=name) for name in ("records", "columns", "index", "split")},
    "table": FRAME.to_json(orient="table", index=False),
    "lines": FRAME.to_json(orient="records", lines=True),
    "lists": json.dumps(FRAME.to_dict("list")),
    "wrapped": json.dumps({"total": 3, "result": {"items": RECORDS}}, indent=2),
    "nested": json.dumps([{"asset": {"id": a}, "time": b, "event": c} for a, b, c in ROWS]),
    "utf-16 JSON": json.dumps(RECORDS, ensure_ascii=False).encode("utf-16"),
    "fenced": f"```json\n// exported today\n{json.dumps(RECORDS)}\n```\n",
    "padded with NUL": json.dumps(RECORDS).replace('007"', '007\\u0000"', 1),
    "a title in brackets": b"[Plant A]\n" + CSV,
    "gzip": gzip.compress(CSV),
    "bzip2": bz2.compress(CSV),
    "xz": lzma.compress(CSV),
    "gzipped lines": gzip.compress(FRAME.to_json(orient="records", lines=True).encode()),
    "zip": zipped({"out/log.csv": CSV, "README.txt": "hello", "__MACOSX/._log.csv": "x"}),
    "zipped workbook": zipped({"log.xlsx": saved([list(FRAME), *ROWS])}),
}


@pytest.mark.parametrize("form", FORMS)
def test_form_equals_its_clean_twin(form, read_file, rows):
    assert rows(read_file(FORMS[form])) == ROWS


def test_json_records(case, rows):
    assert rows(jrp.read(case("records.json"))) == [("a", 5, "failure"), ("a", 9, "failure")]


@pytest.mark.parametrize("per_second", [1, 1000])
def test_unix_times(per_second, read_file):
    noon = int(pd.Timestamp("2024-01-03 12:00").timestamp()) * per_second
    assert read_file(f'[{{"timestamp": {noon}}}]', start="2024-01-01").time.tolist() == [2.5]


def test_sheet_chooses_among_the_tables_of_a_file(read_file, rows):
    old = {"time": 1}
    for content, name in [
        (zipped({"a/old.csv": "time\n1\n", "a/new.csv": CSV}), "new.csv"),
        (json.dumps({"old": [old], "new": RECORDS}), "new"),
    ]:
        with pytest.raises(jrp.DataError, match=r"old.*new.*--sheet"):
            read_file(content)
        assert rows(read_file(content, sheet=name)) == rows(read_file(content, sheet=2)) == ROWS


@pytest.mark.parametrize(
    "pack", [gzip.compress, bz2.compress, lzma.compress, lambda content: zipped({"a": content})]
)
def test_unpacking_keeps_to_the_limits(pack, read_file, monkeypatch):
    with pytest.raises(jrp.DataError, match="layers of compression"):
        read_file(pack(pack(pack(pack(CSV)))))
    monkeypatch.setattr(limits, "FILE_BYTES", 5000)
    with pytest.raises(jrp.DataError, match="limit of 5,000 bytes in an unpacked file"):
        read_file(pack(b"time\n" + b"1\n" * 5000))


@pytest.mark.parametrize("limit", ["ROWS", "COLUMNS", "CELLS"])
def test_json_keeps_to_the_limits(limit, read_file, monkeypatch):
    monkeypatch.setattr(limits, limit, 2)
    for form in ("records", "lines", "lists", "columns"):
        with pytest.raises(jrp.DataError, match="limit of 2 "):
            read_file(FORMS[form])


def r_object(values, **attributes):
    """R's serialisation of a vector of text or numbers, or of a list of serialised objects."""
    kind = {str: 16, bytes: 19, int: 13}.get(type(values[0]), 14)
    flags = kind | bool(attributes) << 9 | ("class_" in attributes) << 8
    item = {16: r_text, 19: bytes, 13: struct.Struct(">i").pack, 14: struct.Struct(">d").pack}[kind]
    body = struct.pack(">ii", flags, len(values)) + b"".join(map(item, values))
    named = {name.strip("_").replace("_", "."): r_object(x) for name, x in attributes.items()}
    return body + (r_pairs(named) if named else b"")


def r_text(text):
    return struct.pack(">ii", 0x8009, len(text.encode())) + text.encode()


def r_pairs(objects):
    pairs = (struct.pack(">ii", 0x402, 1) + r_text(name) + x for name, x in objects.items())
    return b"".join(pairs) + struct.pack(">i", 254)


def r_frame(size, **columns):
    layout = {"names": list(columns), "class_": ["data.frame"], "row_names": [-(2**31), -size]}
    return r_object(list(columns.values()), **layout)


R_HEADER = b"X\n" + struct.pack(">iii", 2, 0x40300, 0x20300)


def test_r_data(read_file, rows):
    pytest.importorskip("rdata")
    log = r_frame(
        3,
        system=r_object([1, 1, 2], levels=["007", "Pümpe"], class_=["factor"]),
        time=r_object([1.25, 900.0, 40.0]),
        event=r_object(["failure", "pm", "end"]),
    )
    assert rows(read_file(gzip.compress(R_HEADER + log))) == ROWS
    workspace = r_pairs({"n": r_object([1.0]), "sites": r_frame(1, a=r_object([1])), "log": log})
    assert rows(read_file(lzma.compress(b"RDX2\n" + R_HEADER + workspace))) == ROWS
    with pytest.raises(jrp.DataError, match="no R data frames"):
        read_file(R_HEADER + r_object([1.0]))


def test_r_dates(read_file):
    pytest.importorskip("rdata")
    day = 19725.0  # 2024-01-03
    for column, time in [
        (r_object([day], class_=["Date"]), 2),
        (r_object([day * 86400], class_=["POSIXct", "POSIXt"], tzone=["Etc/GMT-6"]), 2.25),
    ]:
        data = read_file(R_HEADER + r_frame(1, date=column), start="2024-01-01")
        assert data.time.tolist() == [time]
    never = r_object([day, 2932896.0], class_=["Date"])  # 9999-12-31
    with pytest.raises(jrp.DataError, match=r"Row 2, .* is not a likely date"):
        read_file(R_HEADER + r_frame(2, date=never), start="2024-01-01")
    lengths = r_object([36.0], class_=["difftime"], units=["hours"])
    assert read_file(R_HEADER + r_frame(1, time=lengths)).time.tolist() == [1.5]


def test_r_data_without_its_reader(read_file, monkeypatch):
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(jrp.DataError, match=r"jaxrepair\[r\]"):
        read_file(R_HEADER + r_object([1.0]))


def test_a_merged_cell_counts_for_each_of_its_rows(case, read_file, rows):
    data = jrp.read(case("merged_action.xlsx"))
    assert data.to_frame()["action"].tolist() == ["replace", "replace", "replace", "patch"]
    assert any("merged" in note and "rows 3-4" in note for note in data.notes)

    def merge(sheet):
        for cells in ("A1:B1", "A3:A6", "B4:B5"):  # The title, a system, and one tall record.
            sheet.merge_cells(cells)

    records = [["Pumps"], ["system", "time"], ["a", 1], [None, 2], [], [None, 3], ["b", 4]]
    assert [row[:2] for row in rows(read_file(saved(records, merge)))] == [
        ("a", 1), ("a", 2), ("a", 3), ("b", 4),
    ]  # fmt: skip
    gaps = saved([["gap", "event"], [5, "cm"], [None, "pm"]], lambda x: x.merge_cells("A2:A3"))
    with pytest.raises(jrp.DataError, match="merged cells"):
        read_file(gaps)


def test_formulas_with_no_stored_value_are_named(case, read_file):
    data = jrp.read(case("formula_rows.xlsx"))
    assert "Left out formulas with no stored value: rows 7-8." in data.notes
    assert [caution.code for caution in data.cautions] == ["unsaved-formulas"]
    with pytest.raises(jrp.DataError, match=r"Row 3, column 'time': a formula has no stored"):
        read_file(saved([["time", "event"], [1, "pm"], ["=A2+1", "pm"]]))
    with pytest.raises(jrp.DataError, match="formulas with no stored value"):
        read_file(saved([["time"], ["=1+1"]]))


def test_stored_values_of_formulas_raise_no_doubt(read_file):
    with zipfile.ZipFile(io.BytesIO(saved([["time"], [1], ["=A2+1"], ['=""']]))) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    sheet = (
        files["xl/worksheets/sheet1.xml"].replace(b"<v></v>", b"<v />").replace(b"<v/>", b"<v />")
    )
    sheet = sheet.replace(b"<v />", b"<v>2</v>", 1).replace(b'r="A4"', b'r="A4" t="str"')
    data = read_file(zipped(files | {"xl/worksheets/sheet1.xml": sheet}))
    assert (data.time.tolist(), data.cautions) == ([1, 2], ())


def test_a_workbook_may_count_from_1904(case):
    assert jrp.read(case("serials_1904.xlsx"), end="2021-01-01").end.tolist() == [366]
    other = {"system": ["A"], "date": ["43921"], "event": ["pm"]}  # 2020-03-31, from 1900.
    assert jrp.read([other, case("serials_1904.xlsx")]).time.tolist() == [60.5, 90]


def test_hidden_rows_are_read_and_noted(read_file):
    def hide(sheet):
        sheet.row_dimensions[3].hidden = True

    data = read_file(saved([["time"], [1], [2], [3]], hide))
    assert data.time.tolist() == [1, 2, 3]
    assert any(note.startswith("Hidden rows") and "row 3." in note for note in data.notes)


def test_long_ids_beside_a_null_stay_apart(tmp_path):
    ids = [2**53, 2**53 + 1, None]
    log = {"system": ids, "time": [1.0, 2.0, 3.0], "event": ["cm", "cm", "x"]}
    parquet.write_table(pa.table(log), tmp_path / "log.parquet")
    text = io.StringIO(json.dumps(log))
    for source in (tmp_path / "log.parquet", pa.table(log), pl.DataFrame(log), text):
        assert jrp.read(source, ignore="x").systems == (2**53, 2**53 + 1)
    with pytest.raises(jrp.DataError, match="too long an id for a float"):
        jrp.read(pd.DataFrame(log), ignore="x")


@pytest.mark.filterwarnings("ignore:The .future.infer_string")
@pytest.mark.parametrize("infer_string", [True, False], ids=["pandas 3", "as pandas 2"])
@pytest.mark.parametrize("missing", [None, float("nan"), pd.NA])
def test_a_missing_name_is_no_system(missing, infer_string):
    with pd.option_context("future.infer_string", infer_string):
        frame = pd.DataFrame({"system": pd.Series(["a", missing], dtype=object), "time": [1, 2]})
        with pytest.raises(jrp.DataError, match=r"Row 2.*names no system"):
            jrp.read(frame)
