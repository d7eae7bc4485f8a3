"""Whatever it is given, the reader returns valid histories or raises its own error."""

import io
import os
import random

import numpy as np
import pandas as pd
import pytest

import jaxrepair as jrp

TRIALS = int(os.environ.get("JAXREPAIR_READER_TRIALS", "150"))
LOGS = [
    "system,time,event,load\na,1,start,1\na,2.5,failure,1\na,2.5,pm,2\nb,3,cm,2\nb,9,end,3",
    "asset,gap,type,action\n1,2,cm,weld\n2,0,pm,\n1,0,failure,pm\n1,7,x,\n2,1,end,",
    "wo,unit,date,type,installed\n1,a,13/01/2024,cm,01/01/2024\n"
    "1,a,13/01/2024,cm,\n3,b,02/02/2024 10:30,pm,",
    "id,start,stop,event,load\n1,0,4,failure,u\n1,4,6,end,v\n1,7,9,pm,v\n2,3,8,x,u",
    "system,time,count\na,5,2\na,9,0\nb,4,1",
    "i,xl,xr,c,n,tl\n1,1,3,2,2,1\n1,4,4,0,1,1\n2,5,5,1,1,0",
]
CELLS = [
    *[
        "",
        " ",
        "0",
        "-1",
        "1",
        "2",
        "9",
        "1e308",
        "1e-320",
        "nan",
        "inf",
        "1.234",
        "1,5",
        "5 h",
        "٣",
        "²",
    ],
    *[
        "start",
        "end",
        "resume",
        "checkpoint",
        "pm",
        "failure",
        "x",
        "a",
        "Total",
        '"',
        "=1",
        "\x1b[0m",
    ],
    *[
        "time",
        "gap",
        "date",
        "stop",
        "count",
        "entry",
        "system",
        "2024-01-20",
        "45300",
        "10:30",
        "h",
    ],
    *["2024-01-20T10:00Z", "31/02/2024", "\n", ";", "\t", "\x00", "\u2028"],
]
OPTIONS = [
    {"failures": "all"}, {"ignore": ["x", ""]}, {"ignore": ["x", "cm"]}, {"planned": ["x"]},
    {"convention": "surpyval"}, {"convention": "survival"}, {"convention": "vam"},
    {"covariates": ["load"]}, {"start": 1}, {"start": "2024-01-02"}, {"end": "last"}, {"end": 20},
    {"end": "2024-06-01"}, {"assets": ["a", "z"]}, {"duplicates": "drop"}, {"merge": 2},
    {"merge": "day"}, {"ties": "merge"}, {"ties": "censor"}, {"decimal": ","},
    {"date_order": "mdy"}, {"columns": {"system": None}}, {"columns": {"event": None}},
    {"unit": "hours"},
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
        cells = [
            [draw.choice([None, 1.5, [1], True]) if draw.random() < 0.03 else cell for cell in row]
            for row in records[1:]
        ]
        return pd.DataFrame(cells, columns=records[0], dtype=object), options
    content = bytearray(
        "\n".join(map(draw.choice(",;\t").join, records)).encode(draw.choice(["utf-8", "utf-16"]))
    )
    if draw.random() < 0.15:
        content[draw.randrange(len(content))] = draw.randrange(256)
    return io.BytesIO(content), options


def assert_valid(data):
    assert np.isfinite(data.time).all() and (data.gap >= 0).all()
    assert (np.diff(data.system) >= 0).all()
    assert np.unique(data.system).tolist() == list(range(data.num_systems))
    assert set(data.action) - {-1} == set(range(len(data.actions)))
    assert len(data.preventive) == len(data.actions) == len(set(data.actions))
    assert (data.action[data.failed] >= 0).all() and data.observed[data.failures > 0].all()
    assert all(np.isfinite(values).all() for values in data.covariates.values())
    assert len(data.to_frame()) == data.num_rows and "\x1b" not in data.summary()


@pytest.mark.parametrize("seed", range(3))
def test_valid_histories_or_a_data_error(seed):
    draw, accepted = random.Random(seed), 0
    for _ in range(TRIALS):
        source, options = damaged(draw)
        try:
            data = jrp.read(source, **options)
        except jrp.DataError:
            continue
        assert_valid(data)
        accepted += 1
    assert 0.2 < accepted / TRIALS < 0.8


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
