"""The simulated export, and getting a bundled file."""

import pytest

import jaxrepair as jrp
from experiments import simulated_export
from jaxrepair.cli.main import main


def test_the_script_makes_the_bundled_file():
    assert simulated_export.BUNDLED.read_text("utf-8") == simulated_export.export()


def test_the_pumps_are_read_whole_and_labelled_as_simulated():
    text, data = simulated_export.export(), jrp.datasets.load("simulated_pumps")
    assert (data.num_systems, data.num_failures) == (simulated_export.PUMPS, text.count(",BRK,"))
    assert set(data.modes) == set(simulated_export.PARTS)
    assert data.cost is not None and data.paused is not None and not data.includes_downtime
    assert [(x.code, "simulated" in x.text) for x in data.cautions] == [("data-set", True)]
    assert jrp.datasets.citation("simulated_pumps").startswith("Simulated")


def test_options_are_laid_over_those_of_a_data_set():
    data = jrp.datasets.load("simulated_pumps", columns={"cost": None}, unit="hours")
    assert (data.cost, data.num_systems, data.unit) == (None, simulated_export.PUMPS, "hours")
    every = jrp.datasets.load("simulated_pumps", failures="all")
    assert not any(every.preventive) and every.num_failures > data.num_failures


def test_the_command_writes_the_file_as_it_is(tmp_path, capsys):
    assert main(["dataset", "simulated_pumps", "--output", str(tmp_path / "pumps.csv")]) == 0
    assert (tmp_path / "pumps.csv").read_text("utf-8") == simulated_export.export()
    assert capsys.readouterr().err.startswith("Simulated")
    assert main(["dataset", "simulated_pumps"]) == 0
    assert capsys.readouterr().out == simulated_export.export()


@pytest.mark.slow
def test_the_conclusions_on_the_pumps_are_true():
    analysis = jrp.analyze("simulated_pumps")
    table = simulated_export.beside_the_truth(analysis)
    assert analysis.skipped == {}
    assert table["wears"].tolist() == (table["verdict"] == "rising").tolist()
    assert table["wears"].tolist() == table["advised period"].notna().tolist()
    best, advised, without = table.filter(like="cost rate").sum()
    lower, upper = analysis.group_plan.saving_interval
    assert advised < 1.05 * best
    assert "None is set aside for the PM of sensor" in analysis.conclusions["Spares"]
    assert lower < 1 - advised / without < upper


@pytest.mark.slow
def test_one_parts_own_costs_are_not_set_against_the_whole_log():
    costs = {"cost_pm": {"bearing": 1100.0}, "cost_failure": {"bearing": 30_000.0}}
    analysis = jrp.analyze("simulated_pumps", **costs)
    assert analysis.group_plan.cost_failure["seal"] == pytest.approx(4200, rel=0.05)
    assert "the costs that were given" in analysis.conclusions["Costs"]
    assert "but in the log" not in analysis.conclusions["Costs"]
