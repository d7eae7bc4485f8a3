import argparse
import inspect
from pathlib import Path

import pytest

import jaxrepair as jrp
from jaxrepair.cli.options.data import add_data_arguments, read_data


def parse(*words):
    parser = argparse.ArgumentParser()
    add_data_arguments(parser)
    return parser.parse_args(map(str, words))


def test_every_option_of_read_has_a_flag():
    options = set(inspect.signature(jrp.read).parameters) - {"source", "columns"}
    assert options <= set(vars(parse("offshore")))


def test_flags_reach_the_reader_and_the_reading_is_reported(tmp_path, capsys):
    path = tmp_path / "log.csv"
    path.write_text(
        "Pump,age,type,load\n"
        '\x1b[2Ja,1,"leak, big",1\n\x1b[2Ja,1.5,lube,1\n\x1b[2Ja,4,,1\nb,2,lube,2\n'
    )
    flags = ["--failures", '"leak, big"', "--planned", "lube", "--ignore", "", "--merge", 1]
    data = read_data(
        parse(path, *flags, "--system-column", "pump", "--end", 9), extra_covariates=["load"]
    )
    assert (data.time.tolist(), list(data.covariates)) == ([1, 9, 2, 9], ["load"])
    output, told = capsys.readouterr()
    assert not output and "2 systems, 1 failure, 1 PM" in told and "\x1b" not in told


def test_several_files_a_key_and_filters(tmp_path, monkeypatch, rows):
    monkeypatch.chdir(tmp_path)
    Path("a=b.csv").write_text(
        "site,unit,time,cause\nN,1,5,wear\nN,1,6,storm\nS,1,7,wear\nN,1,8,x\n"
    )
    Path("done.csv").write_text("site,unit,time\nN,1,9\nS,1,9\n")
    flags = ["--system-column", "site,unit", "--where", "cause=wear", "--where", "cause=x"]
    data = read_data(parse("a=b.csv=failure", "done.csv=pm", *flags, "--where", "site=N"))
    assert rows(data) == [("N / 1", 5, "failure"), ("N / 1", 8, "failure"), ("N / 1", 9, "pm")]
    with pytest.raises(jrp.DataError, match="takes no label"):
        read_data(parse("offshore", "done.csv"))


def test_flags_overrule_settings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("log.csv").write_text("time,type,load,heat\n1,a,1,2\n2,b,2,3\n")
    Path("s.toml").write_text('failures = ["a", "b"]\nend = 9\ncovariates = "load"\n')
    arguments = parse("log.csv", "--settings", "s.toml", "--planned", "b")
    data = read_data(arguments, extra_covariates=["heat"])
    assert (data.failed.tolist(), data.end.tolist()) == ([True, False, False], [9])
    assert (list(data.covariates), arguments.covariates) == (["load", "heat"], ["load"])


def test_bundled_names():
    assert read_data(parse("offshore")).num_failures == 83
    assert read_data(parse("offshore", "--failures", "cm")).preventive == (True, False)
    with pytest.raises(jrp.DataError, match="transformers"):
        read_data(parse("transformer"))
