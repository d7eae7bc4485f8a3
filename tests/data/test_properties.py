"""Whatever it is given, the reader returns valid histories or raises its own error."""

import gzip
import io
import json
import os
import random
import tomllib
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxrepair as jrp
from jaxrepair._display import jsonable
from jaxrepair.data.reading.costs import Costs
from jaxrepair.data.reading.inspection.description import as_summary, describe
from jaxrepair.data.reading.inspection.draft import draft
from jaxrepair.data.reading.inspection.survey import survey

TRIALS = int(os.environ.get("JAXREPAIR_READER_TRIALS", "150"))
LOGS = [
    "system,time,event,load\na,1,start,1\na,2.5,failure,1\na,2.5,pm,2\nb,3,cm,2\nb,9,end,3",
    "asset,gap,type,action\n1,2,cm,weld\n2,0,pm,\n1,0,failure,pm\n1,7,x,\n2,1,end,",
    "wo,unit,date,type,installed\n1,a,13/01/2024,cm,01/01/2024\n"
    "1,a,13/01/2024,cm,\n3,b,02/02/2024 10:30,pm,",
    "id,start,stop,event,load\n1,0,4,failure,u\n1,4,6,end,v\n1,7,9,pm,v\n2,3,8,x,u",
    "system,time,count\na,5,2\na,9,0\nb,4,1",
    "i,xl,xr,c,n,tl\n1,1,3,2,2,1\n1,4,4,0,1,1\n2,5,5,1,1,0",
    "node_id,time,planned,part\nn1,1,yes,seal\nn2,2,no,belt\nn1,4,no,belt\nn2,6,no,seal",
    "system,time,event,count\na,2,failure,2\na,5,pm,1\na,7,retired,1\nb,8,end,3",
    "site,unit,time,event,load\nu,1,1,start,1\nu,1,2,cm,1\nu,1,3,end,1\nu,1,5,start,2\n"
    "v,1,6,cm,2\nu,1,9,end,2",
    "system,date,event,part,cost,downtime,make\na,2024-01-03,cm,belt,$5,1:30,u\n"
    "a,2024-01-03,pm,seal,0,50 h,u\na,2024-01-04,cm,,-2,,u\nb,2024-01-09,cm,belt,7,2 h,v",
    "system,time,restored,event,part,load\na,1,4,cm,belt,1\na,2,3,pm,seal,2\na,6,,cm,seal,1\n"
    "a,9,,end,,1\nb,2,30,cm,belt,2",
]
CELLS = [
    "", " ", "0", "-1", "1", "2", "9", "1e308", "1e-320", "nan", "inf", "1.234", "1,5", "5 h", "٣",
    "²", "start", "end", "resume", "checkpoint", "retired", "pm", "failure", "x", "a", "Total", '"',
    "=1", "\x1b[0m", "time", "gap", "date", "stop", "count", "entry", "system", "planned", "yes",
    "node_id", "part", "qty", "identical systems", "2024-01-20", "45300", "1705708800", "10:30",
    "h", "2024-01-20T10:00Z", "31/02/2024", "\n", ";", "\t", "\x00", "\u2028", "[", "a / b",
]  # fmt: skip
OPTIONS = [
    {"failures": "all"}, {"ignore": ["x", ""]}, {"ignore": ["x", "cm"]}, {"planned": ["x"]},
    {"convention": "surpyval"}, {"convention": "survival"}, {"convention": "vam"},
    {"covariates": ["load"]}, {"start": 1}, {"start": "2024-01-02"}, {"end": "last"}, {"end": 20},
    {"end": "2024-06-01"}, {"assets": ["a", "z"]}, {"duplicates": "drop"}, {"merge": 2},
    {"merge": "day"}, {"ties": "merge"}, {"ties": "censor"}, {"decimal": ","},
    {"date_order": "mdy"}, {"columns": {"system": None}}, {"columns": {"event": None}},
    {"unit": "hours"}, {"end": "own"}, {"retired": ["cm"]}, {"fleet_size": 5, "end": 20},
    {"where": {"system": "a"}}, {"where": {"load": [1, "u"]}}, {"where": {"part": "belt"}},
    {"columns": {"system": ["site", "unit"]}}, {"columns": {"copies": "load"}},
    {"assets": {"id": ["a", 1], "retired": [9, None]}},
    {"assets": {"id": ["a", "b"], "retired": ["yes", "no"]}},
    {"columns": {"mode": "part"}, "merge": 1},
    {"columns": {"mode": "part", "restored": "restored"}},
    {"columns": {"downtime": "downtime", "cost": "cost", "group": "make"}},
    {"downtime_unit": "hours"}, {"columns": {"cost": "load"}}, {"columns": {"downtime": "load"}},
]  # fmt: skip


def damaged(draw):
    log = draw.choice(LOGS)
    records = [line.split(",") for line in log.split("\n")]
    for _ in range(draw.randrange(3)):
        record = draw.choice(records)
        if draw.random() < 0.7:
            record[draw.randrange(len(record))] = draw.choice(CELLS)
        else:
            records.insert(draw.randrange(1, len(records) + 1), list(record))
    options = (
        {"convention": "surpyval"} if "xl" in log else {"ignore": ["x"]} if ",x," in log else {}
    )
    for _ in range(draw.randrange(4)):
        options |= draw.choice(OPTIONS)
    if draw.random() < 0.2:
        cut = draw.randrange(1, len(records))
        parts = [saved(draw, records[:cut]), saved(draw, records[:1] + records[cut:])]
        return [
            (x, draw.choice(["cm", "pm"])) if draw.random() < 0.2 else x for x in parts
        ], options
    return saved(draw, records), options


def saved(draw, records):
    """A frame, or the bytes of a file."""
    form = draw.choice(["text"] * 5 + ["frame"] * 2 + ["json", "lines"])
    cells = [
        [draw.choice([None, 1.5, [1], True]) if draw.random() < 0.03 else cell for cell in row]
        for row in records[1:]
    ]
    if form == "frame":
        return pd.DataFrame(cells, columns=records[0], dtype=object)
    objects = [dict(zip(records[0], row, strict=True)) for row in cells]
    text = {
        "text": "\n".join(map(draw.choice(",;\t").join, records)),
        "json": json.dumps(objects),
        "lines": "\n".join(map(json.dumps, objects)) + "\n",
    }[form]
    content = text.encode(draw.choice(["utf-8", "utf-16"]))
    if draw.random() < 0.2:
        content = draw.choice([lambda x: gzip.compress(x, mtime=0), zipped])(content)
    content = bytearray(content)
    if draw.random() < 0.15:
        content[draw.randrange(len(content))] = draw.randrange(256)
    return bytes(content)


def zipped(content):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr(zipfile.ZipInfo("log"), content, zipfile.ZIP_DEFLATED)
    return stream.getvalue()


def opened(source):
    if isinstance(source, list | tuple):
        return type(source)(map(opened, source))
    return io.BytesIO(source) if isinstance(source, bytes) else source


def assert_valid(data):
    assert np.isfinite(data.time).all() and (data.gap >= 0).all()
    assert (np.diff(data.system) >= 0).all()
    assert np.unique(data.system).tolist() == list(range(data.num_systems))
    assert set(data.action) - {-1} == set(range(len(data.actions)))
    assert len(data.preventive) == len(data.actions) == len(set(data.actions))
    assert (data.action[data.failed] >= 0).all() and data.observed[data.failures > 0].all()
    assert all(np.isfinite(values).all() for values in data.covariates.values())
    assert len(data.to_frame()) == data.num_rows and "\x1b" not in data.summary()
    if data.mode is not None:
        assert set(data.mode) - {-1} == set(range(len(data.modes)))
    assert data.downtime is None or not np.any(data.downtime < 0)
    assert data.groups is None or len(data.groups) == data.num_systems
    assert len(set(data.systems)) == data.num_systems and set(data.retired) <= set(data.systems)
    assert all(data.action[data.last][data.systems.index(label)] < 0 for label in data.retired)


@pytest.mark.parametrize("seed", range(3))
def test_valid_histories_or_a_data_error(seed):
    draw, accepted = random.Random(seed), 0
    for _ in range(TRIALS):
        source, options = damaged(draw)
        try:
            data = jrp.read(opened(source), **options)
        except jrp.DataError:
            continue
        assert_valid(data)
        accepted += 1
    assert 0.15 < accepted / TRIALS < 0.8


def test_an_inspection_finds_problems_only_where_the_reader_refuses(tmp_path):
    draw, verdicts = random.Random(0), set()
    for _ in range(TRIALS // 3):
        source, options = damaged(draw)
        if not isinstance(source, bytes) or "assets" in options:
            continue
        (path := tmp_path / "log").write_bytes(source)
        try:
            found = survey(path, options)
        except jrp.DataError:
            continue
        document = describe(found)
        json.dumps(jsonable(document), allow_nan=False)
        assert "\x1b" not in as_summary(document, "log")
        tomllib.loads(text := draft(found, document, "log", Path(), Costs()))
        (settings := tmp_path / "s.toml").write_text(text, "utf-8")
        try:
            failures = jrp.read(path, settings=settings).num_failures
        except jrp.DataError:
            assert found.problems
        else:
            assert found.problems or failures == sum(x["failures"] for x in document["systems"])
        verdicts.add(bool(found.problems))
    assert verdicts == {True, False}


def test_the_order_of_rows_does_not_matter(rows):
    draw = np.random.default_rng(0)
    log = pd.DataFrame(
        {
            "system": draw.integers(5, size=200),
            "time": draw.integers(1, 40, size=200),
            "event": draw.choice(["failure", "pm"], size=200),
        }
    )
    found = sorted(rows(jrp.read(log)), key=lambda row: row[0])
    assert found == sorted(log.itertuples(index=False, name=None))
