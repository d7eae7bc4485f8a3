"""`jaxrepair inspect` finds all problems at once, and its draft is what the reader then takes."""

import json
import tomllib
from pathlib import Path

import pytest

import jaxrepair as jrp

MESSY = """Asset,Equipment,Date,Order type,Part
a,a,01/02/2024,Z1,seal
a,a,03/02/2024,Breakdown,belt
a,a,soon,Z1,seal
,,04/02/2024,Z2,seal
b,b,05/02/2024,Z2,seal
b,b,06/02/2024,end,
b,b,07/02/2024,Z1,seal
b,b,later,Z1,seal
"""


@pytest.fixture
def inspect(command, tmp_path, monkeypatch):
    """Gives the JSON document and the draft, which is in s.toml."""
    monkeypatch.chdir(tmp_path)

    def run(log, *flags):
        if isinstance(log, str):
            Path("log.csv").write_text(log, "utf-8")
            log = "log.csv"
        code, output, errors = command("inspect", log, *flags, "--save", "s.toml", "--json")
        assert code == 0, errors
        return json.loads(output), Path("s.toml").read_text("utf-8")

    return run


def edit(draft, *changes):
    for old, new in changes:
        assert draft.count(old) == 1
        draft = draft.replace(old, new)
    Path("s.toml").write_text(draft, "utf-8")


def test_all_problems_are_found_at_once_and_one_edit_settles_them(inspect, rows):
    found, draft = inspect(MESSY)
    told = " ".join(problem["text"] for problem in found["problems"])
    for problem in [
        "could be the system",
        "'Z1', 'Z2'",
        "Row 5, column 'Asset'",
        "'soon' is not a date",
        "rows 4, 9",
        "day first or the month first",
        "Row 8: the event comes after the end",
    ]:
        assert problem in told
    assert len(found["problems"]) == draft.count("TO DO") == 6
    assert {event["label"]: event["meaning"] for event in found["events"]} == {
        "Z1": None, "Z2": None, "Breakdown": "failure", "end": "end",
    }  # fmt: skip
    assert found["columns"][-1]["role"] == "mode"
    assert tomllib.loads(draft)["failures"] == ["Breakdown"] and "GUESSED" in draft
    lines = MESSY.splitlines()
    Path("log.csv").write_text("\n".join(lines[:3] + lines[5:7]))
    edit(
        draft,
        ('# columns.system = "Asset"\n', 'columns.system = "Asset"\n'),
        ('# date_order = "dmy"\n', 'date_order = "dmy"\n'),
        ("planned = []", 'planned = ["Z1", "Z2"]'),
    )
    assert rows(jrp.read("log.csv", settings="s.toml")) == [("a", 2, "failure"), ("b", 1, "end")]


@pytest.mark.parametrize(
    "log",
    [
        "time,type\n1,PM01\n2,PM02\n",
        "time,PMType\n1,PM01\n2,PM02\n",
        "time,status\n1,1\n2,0\n",
        "time,event\n1,pm\n2,\n",
        "date\n01/02/2024\n01/03/2024\n",
        "time;event\n900;pm\n1.250;pm\n",
        "date,hours\n2024-01-01,2\n2024-01-02,3\n",
        "when\n1\n2\n",
    ],
)
def test_a_choice_that_is_the_users_stays_open(log, inspect):
    found, draft = inspect(log)
    assert found["problems"] and found["systems"] and "TO DO" in draft
    with pytest.raises(jrp.DataError):
        jrp.read("log.csv", settings="s.toml")


@pytest.mark.parametrize(
    "log", ["time,Pump\n1,x\n2,y\n3,x\n4,y\n", "time,unit,site\n1,1,x\n2,1,y\n3,1,x\n"]
)
def test_a_draft_does_not_silence_a_doubt(log, inspect):
    assert "TO DO" in inspect(log)[1]
    assert "unused-column" in [x.code for x in jrp.read("log.csv", settings="s.toml").cautions]


def test_a_clean_log_reads_the_same_with_its_draft(inspect, case, rows):
    for path in sorted(case("").iterdir()):
        found, _ = inspect(path)
        data = jrp.read(path, settings="s.toml")
        assert (found["problems"], found["guesses"], rows(data)) == ([], [], rows(jrp.read(path)))
        assert sum(system["failures"] for system in found["systems"]) == data.num_failures


def test_each_system_has_its_span(inspect):
    log = "asset,date,event\na,2024-01-05,cm\na,2024-01-07 06:00,pm\nb,2024-01-09,retired\n"
    found, _ = inspect(log, "--start", "2024-01-01", "--end", "2024-02-01")
    assert [list(system.values()) for system in found["systems"]] == [
        ["a", "2024-01-01", "2024-01-07T06:00:00", "2024-02-01", 1, 1, False],
        ["b", "2024-01-01", None, "2024-01-09", 0, 0, True],
    ]


@pytest.mark.parametrize("installed", ["", ",installed"])
def test_the_start_on_offer_is_the_first_date_of_the_log(installed, inspect):
    new = ",2015-01-01" * bool(installed)
    _, draft = inspect(f"asset,date{installed}\na,2024-01-05{new}\na,2024-03-01{new}\n")
    assert '# start = "2024-01-05"' in draft


def test_outages_are_taken_for_jobs_and_that_is_said(inspect):
    jobs = [("01-03 08:00", "01-03 14:00"), ("02-10 08:00", "02-10 09:00")]
    found, draft = inspect("Start,End\n" + "".join(f"2024-{a},2024-{b}\n" for a, b in jobs))
    assert not found["problems"] and "GUESSED" in draft
    data = jrp.read("log.csv", settings="s.toml")
    assert (data.time.tolist(), (24 * data.downtime).tolist()) == ([37.75], [1])


def test_the_draft_keeps_the_options_and_any_text(inspect, command):
    name, label = 'a "b"\\\x1b[2J', 'x"\nfailures = "all'
    cells = [text.replace('"', '""') for text in (name, label)]
    log = 'time,"{}",unit\n1,"{}",u\n2,pm,u\n'.format(*cells)
    Path("assets.csv").write_text("unit\nv\n")
    flags = ["--event-column", name, "--assets", "assets.csv", "--end", 5, "--merge", 0]
    _, draft = inspect(log, *flags)
    assert "\x1b" not in draft and tomllib.loads(draft)["failures"] == []
    Path("folder").mkdir()
    code, output, _ = command(
        "inspect", "log.csv", "--settings", "s.toml", "--save", "folder/t.toml"
    )
    assert code == 0 and "\x1b" not in output and "--settings folder/t.toml" in output
    assert jrp.read("log.csv", settings="folder/t.toml", ignore=label).systems == ("u", "v")


def test_the_data_are_never_overwritten(inspect, command):
    inspect("time\n1\n")
    assert command("inspect", "log.csv", "--save", "./log.csv")[0] == 2
    assert command("inspect", "absent.csv")[0] == 2
    assert Path("log.csv").read_text() == "time\n1\n"


def test_a_bundled_name_and_several_files(inspect, command):
    assert "1 system" in command("inspect", "transformers")[1]
    Path("services.csv").write_text("system,time\na,2\n")
    found, _ = inspect("system,time\na,1\na,x\n", "services.csv")
    assert [problem["text"][:16] for problem in found["problems"]] == [
        "Nothing says wha",
        "Row 3 of log.csv",
    ]


def test_a_refusal_points_to_inspect(inspect, command):
    inspect(MESSY)
    assert "jaxrepair inspect log.csv" in command("mcf", "log.csv")[2]


def test_the_excavators(inspect, public_file):
    path = public_file("logs/excavators")
    found, draft = inspect(path)
    assert [len(problem["labels"]) for problem in found["problems"]] == [6]
    edit(
        draft,
        ("failures = []", 'failures = ["PM01"]'),
        ("planned = []", 'planned = ["PM02"]'),
        ("ignore = []", 'ignore = ["PM04", "PM05", "PM06", "PM13"]'),
        ("# start =", "start ="),
    )
    data = jrp.read(path, settings="s.toml")
    assert data.summary().startswith("5 systems, 5,217 failures, 153 PMs")
