"""Due lists, and the command that makes every kind of plan."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from policies.cases import case

import jaxrepair as jrp

LOG = """system,date,event
=A1,2020-01-01,start
=A1,2020-10-27,failure
=A1,2021-12-31,end
B,2020-01-01,start
B,2021-05-15,pm
B,2021-08-23,failure
B,2021-12-31,end
C,2020-01-01,start
C,2021-12-01,pm
C,2021-12-31,end
D,2020-01-01,start
D,2020-06-01,failure
D,2020-07-01,retired
"""
COSTS = ["--cost-pm", 1, "--cost-failure", 5]


@pytest.fixture(scope="module")
def fleet():
    return jrp.read(io.StringIO(LOG))


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    path = tmp_path_factory.mktemp("plans") / "log.csv"
    model = jrp.VirtualAge(jrp.Weibull(100.0, 3.0), jrp.Minimal())
    jrp.simulate(model, systems=8, until=200.0, policy=jrp.policies.Periodic(150.0)).to_csv(path)
    return path


def test_a_policy_counts_from_each_virtual_age(fleet):
    model, terms, expect = case("D1")
    found = jrp.due_list(model, jrp.optimal_policy(model, **terms), fleet)
    frame, ages = found.to_frame(), np.array([300 / 2 + 430, 100 / 2 + 130, 30])
    assert frame["system"].tolist() == ["=A1", "B", "C"]
    assert frame["due_in"].to_numpy() == pytest.approx(expect["threshold"] - ages, abs=0.1)
    assert frame["due_date"][0] == "2022-04-14"
    assert found.warnings == ("There is no due list for the retired system D.",)


@pytest.mark.parametrize(
    ("rule", "since"), [(jrp.Minimal(), [730, 230, 30]), (jrp.Perfect(), [430, 130, 30])]
)
def test_a_period_counts_from_the_last_pm_or_event(fleet, rule, since):
    model = jrp.VirtualAge(jrp.Weibull(1000.0, 2.5), rule)
    plan = jrp.optimal_period(model, cost_pm=1.0, cost_failure=15.0)
    found = jrp.due_list(model, plan, fleet)
    assert found.to_frame()["due_in"].to_numpy() == pytest.approx(plan.period - np.array(since))
    assert found.overdue == 1
    assert ("no PM of =A1" in found.warnings[-1]) == (plan.timing == "periodic")


def test_the_file_is_safe_in_a_spreadsheet_and_strict_as_json(fleet, tmp_path):
    model = case("D1")[0]
    found = jrp.due_list(model, jrp.policies.AtTimes([100.0]), fleet)
    found.to_csv(tmp_path / "due.csv")
    assert (tmp_path / "due.csv").read_text().splitlines()[1] == "'=A1,,730.0,,,"
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["systems"][0]["due"] is None
    assert "never" in found.summary()


@pytest.mark.parametrize(
    ("plan", "words"),
    [
        (None, "no planned stop"),
        (jrp.policies.RandomCensoring(9.0), "at random"),
        (3.0, "not a policy"),
    ],
)
def test_refusals(fleet, plan, words):
    with pytest.raises(jrp.ModelError, match=words):
        jrp.due_list(case("D1")[0], plan, fleet)


def test_the_command_gives_a_policy_with_its_due_list(command, log, tmp_path):
    target = tmp_path / "due.csv"
    found = json.loads(
        command("plan", log, *COSTS, "--optimal-policy", "--due-csv", target, "--json")[1]
    )
    plan = json.loads(command("plan", log, *COSTS, "--due", "--json")[1])
    assert found["threshold"] == pytest.approx(plan["period"], rel=1e-3)
    assert pd.read_csv(target)["due"].tolist() == pytest.approx([150 + found["threshold"]] * 8)
    assert plan["due"]["systems"][0]["due"] == pytest.approx(150 + plan["period"])


def test_the_command_takes_every_term(command, log):
    times = ["--pm-time", 1, "--repair-time", 5]
    plain = json.loads(command("plan", log, *COSTS, "--json")[1])
    found = json.loads(command("plan", log, "--availability", *times, "--json")[1])
    assert found["availability"] == pytest.approx(1 / (1 + plain["cost_rate"]))
    terms = [*COSTS, *times, "--cost-downtime", 1, "--discount", 1e-4, "--unit", "days"]
    found = json.loads(command("plan", log, *terms, "--json")[1])
    assert found["present_value"] == pytest.approx(found["cost_rate"] / 1e-4)
    assert found["annual_cost"] == pytest.approx(365.25 * found["cost_rate"])


@pytest.mark.slow
def test_the_command_gives_a_schedule_with_its_sensitivity(command, log):
    asked = ["plan", log, *COSTS, "--optimal-schedule", "--horizon", 200, "--sensitivity", "--json"]
    found = json.loads(command(*asked)[1])
    assert found["periods"] == pytest.approx([found["period"]] * round(200 / found["period"]))
    of_cost = found["elasticities"]["elasticity"]["cost_rate"]
    assert of_cost["cost_pm"] == pytest.approx(len(found["times"]) / found["cost"])
    assert len(found["influence"]["systems"]) == 8


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (
            [*COSTS, "--optimal-policy", "--horizon", 5],
            "--horizon does not go with --optimal-policy",
        ),
        ([*COSTS, "--cost-renewal", 5], "--cost-renewal does not go with a plain period"),
        ([*COSTS, "--availability"], "leave out --cost-pm"),
        ([*COSTS, "--optimal-policy", "--method", "nonparametric"], "plain period alone"),
        (["--availability"], "--pm-time"),
        ([], "A plan needs cost_pm"),
    ],
)
def test_the_command_names_what_is_wrong(command, log, flags, words):
    code, _, error = command("plan", log, *flags)
    assert code != 0
    assert words in error


def test_the_due_list_never_overwrites_the_log(command, log):
    before = log.read_text()
    assert "would overwrite" in command("plan", log, *COSTS, "--due-csv", log)[2]
    assert log.read_text() == before
