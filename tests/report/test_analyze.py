import dataclasses
import io
import json
import re

import numpy as np
import pandas as pd
import pytest

import jaxrepair as jrp
from jaxrepair._parallel import progress_bar
from jaxrepair.inference.averaging.candidates import candidates
from jaxrepair.report import effort, progress, steps
from jaxrepair.report.progress import ProgressLine


def test_the_simpler_model_wins_a_tie(transformers):
    assert transformers.skipped == {}
    assert transformers.comparison.best.name == "kijima2"
    assert transformers.fit.name == "renewal"
    assert list(transformers.plans) == ["renewal", "kijima2", "kijima1"]
    assert transformers.heterogeneity is None


def test_the_advice_is_that_of_the_average(transformers):
    average = jrp.average("auto", transformers.data)
    assert transformers.average.weights == average.weights
    assert transformers.wear == {"verdict": "rising", "probability": average.wear_probability}
    plan = jrp.optimal_period(average, cost_pm=1, cost_failure=15)
    assert transformers.plan.to_dict() == plan.to_dict()
    assert transformers.forecast.name == average.name
    topic, advice = next(iter(transformers.conclusions.items()))
    assert topic == "Plan"
    assert advice.startswith("Do PM ")
    assert f"{plan.period:.3g}" in advice.partition(". ")[0]
    assert "{:.0%} to {:.0%}".format(*plan.saving_interval) in advice
    assert "no PM to confirm it" in advice


def test_conclusions_are_in_plain_words(transformers, fleet_analysis):
    for analysis in (transformers, fleet_analysis):
        text = " ".join(analysis.conclusions.values())
        assert not re.search(r"kijima|hpp|renewal|frailty|\bshape\b", text, re.IGNORECASE)
        assert len(text.split()) < 330


def test_the_backtest_of_the_transformers_is_not_clear(transformers):
    assert transformers.to_dict()["backtest"]["verdict"] == "not clearly"
    assert "did not clearly predict better" in transformers.conclusions["Model"]


def test_a_plan_that_could_not_be_made_is_not_passed_over(transformers):
    changed = dataclasses.replace(transformers, plan=None, skipped={"plan": "It broke down."})
    assert changed.conclusions["Plan"].startswith("No plan could be made")


def test_a_pm_that_pays_without_wear_is_not_advised_outright(transformers):
    """A machine that is out of service after each PM seems to have been helped by it."""
    members = [
        dataclasses.replace(x, rising=0.0, falling=1.0) for x in transformers.average.members
    ]
    falling = dataclasses.replace(transformers.average, members=tuple(members))
    advice = dataclasses.replace(transformers, average=falling).conclusions["Plan"]
    assert advice.startswith("Do not change the PM on these data alone")
    assert "probability" not in advice


def test_a_slight_saving_is_called_slight(transformers):
    plan = dataclasses.replace(
        transformers.plan, run_to_failure_rate=1.02 * transformers.plan.cost_rate
    )
    advice = dataclasses.replace(transformers, plan=plan).conclusions["Plan"]
    assert advice.startswith("PM hardly matters")


def test_a_failed_check_of_fit_comes_first(transformers):
    assert "Caution" not in transformers.conclusions
    failed = dataclasses.replace(transformers.goodness, p_value=1 / 40)
    topic, text = next(iter(dataclasses.replace(transformers, goodness=failed).conclusions.items()))
    assert topic == "Caution"
    assert "fails the check of fit (p ≤ 0.025)" in text
    assert [x["code"] for x in dataclasses.replace(transformers, goodness=failed).cautions] == [
        "misfit"
    ]


def test_the_truth_is_recovered_from_a_simulated_fleet(fleet_analysis):
    assert fleet_analysis.skipped == {}
    assert fleet_analysis.fit.name == "nhpp"
    assert {"decision", "nhpp (pm=minimal)"} <= {fit.name for fit in fleet_analysis.comparison}
    best = 100 * (1 / (1.5 * 15)) ** (1 / 2.5)
    assert fleet_analysis.plan.lower < best < fleet_analysis.plan.upper
    conclusions = fleet_analysis.conclusions
    assert conclusions["Wear"].startswith("There is wear-out")
    assert "makes a system new" in conclusions["PM"].partition(". ")[0]
    assert "not found to differ" in conclusions["Fleet"]


def test_names_cannot_drive_the_terminal(fleet_analysis):
    text = fleet_analysis.summary()
    assert all(character.isprintable() or character in "\n\ufffe" for character in text)
    assert "<script>" not in fleet_analysis._repr_html_()


def test_models_suit_the_data():
    def models(**columns):
        return [(x.model, x.pm) for x in candidates(jrp.read(pd.DataFrame(columns)))]

    poisson = [("hpp", None), ("nhpp", None)]
    assert models(time=[1, 2, 3], count=[1, 0, 2]) == poisson
    # No system was watched after its repair.
    assert models(system=[1, 2, 3], time=[1, 2, 3]) == poisson
    assert all(pm is None for _, pm in models(time=[1, 2, 3], event=["failure", "failure", "pm"]))
    with_pm = models(time=[1, 2, 3, 4], event=["failure", "pm", "failure", "failure"])
    assert ("nhpp", "minimal") in with_pm
    assert ("decision", None) not in with_pm


def test_draws_fall_as_refits_grow_dearer(transformers):
    def draws(rows, steps=4):
        fit, data = transformers.comparison["kijima2"], jrp.Histories.from_gaps(np.ones(rows))
        solution = fit.solution._replace(iterations=steps)
        return effort.most_draws(dataclasses.replace(fit, data=data, solution=solution))

    assert (draws(100), draws(1_000_000)) == (499, None)
    assert 19 <= draws(20_000, steps=100) < draws(20_000) < 499


def test_work_beyond_its_allowance_is_left_out_and_named(transformers, monkeypatch):
    for allowance in ("FOR_FITS", "FOR_INTERVALS", "FOR_THE_CHECK"):
        monkeypatch.setattr(effort, allowance, 0.0)
    found = jrp.analyze(transformers.data)
    assert {fit.name for fit in found.comparison} == {"hpp", "nhpp"}
    assert "would take long" in found.skipped["fit of kijima2"]
    assert "among the 4 that were not fitted" in found.conclusions["Model"]
    assert found.wear["verdict"] == "unsettled"
    assert "--draws 39" in found.skipped["check of fit"]
    kijima = transformers.comparison["kijima2"]
    assert steps.intervals(transformers.comparison, 0.95)["kijima2"] == kijima.confint()


def test_the_number_of_threads_changes_nothing(transformers, monkeypatch):
    monkeypatch.setattr(effort, "threads_for", lambda data: 1)
    again = jrp.analyze("transformers", cost_pm=1, cost_failure=15, draws=39)
    assert again.to_dict() == transformers.to_dict()


def test_a_long_step_says_how_far_it_has_come(monkeypatch):
    monkeypatch.setattr("sys.stderr", written := io.StringIO())
    monkeypatch.setattr(progress, "_SECONDS_IN_A_LOG", 0.01)
    with ProgressLine(True) as line, line.step("check"), progress_bar(9, "refits", None) as bar:
        bar.update(4)
        heard = ""
        while "(4 of" not in heard:
            heard = written.getvalue()
    assert "Still working: check (4 of 9 refits)" in heard


@pytest.fixture
def log(tmp_path):
    """Four failures, with two labels as in the transformers, whose compiled programs it shares."""
    path = tmp_path / "log.csv"
    path.write_text("time,event,action\n5,failure,a\n9,failure,b\n11,failure,a\n12,failure,b\n")
    return path


def test_too_few_failures_settle_nothing(log):
    found = jrp.analyze(log, cost_pm=1, cost_failure=15, draws=19)
    assert found.name == "log.csv"
    assert [fit.name for fit in found.comparison] == ["hpp"]
    assert "too few" in found.conclusions["Caution"]
    assert [each["code"] for each in found.cautions] == ["few-failures"]
    assert found.wear["verdict"] == "unsettled"
    assert found.plan.upper == np.inf
    assert "nhpp" in found.skipped["larger models"]


def test_a_step_that_fails_costs_the_others_nothing(log, monkeypatch):
    def refuse(*arguments, **options):
        raise jrp.ModelError("It cannot be simulated.")

    monkeypatch.setattr(steps, "goodness_of_fit", refuse)
    monkeypatch.setattr("jaxrepair.report.running.suitable_trend_test", lambda data: 1 / 0)
    found = jrp.analyze(log)
    assert found.skipped["check of fit"] == "It cannot be simulated."
    assert "fault in jaxrepair" in found.skipped["trend test"]
    assert "Not done: check of fit. It cannot be simulated." in found.summary()
    assert "was not checked" in found.conclusions["Model"]
    assert len(found.forecast.next) == 4


def test_no_model_at_all_is_said_plainly(log):
    data = jrp.read(log)
    found = jrp.analyze(data.with_times(np.zeros(4)))
    assert found.fit is None
    assert found.conclusions["Model"] == "No model could be fitted to these data."
    assert any("no maximum" in warning for warning in found.warnings)
    assert found.to_dict()["forecast"] is None


def test_the_demo(command, tmp_path):
    report = tmp_path / "results" / "transformers.html"
    options = ("--cost-pm", 1, "--cost-failure", 15, "--draws", 39, "--report", report)
    code, out, err = command("analyze", "transformers", *options)
    assert code == 0
    assert out.startswith("Conclusions for transformers")
    for model in ("renewal", "nhpp", "kijima1", "kijima2", "mixed"):
        assert sum(line.startswith(f"{model} ") for line in out.splitlines()) >= 2
    assert "shape 1.59 (1.28 to 1.93)" in out
    assert "Reading of kijima2" in out
    forecast = out.partition("Next failures")[2].partition("\n\n")[0].splitlines()[2:]
    assert [line.split()[1] for line in forecast] == ["1", "2", "3", "4"]
    assert max(map(len, out.splitlines())) <= 100
    assert "Working: forecast" in err
    assert report.read_text("utf-8").startswith("<!DOCTYPE html>")


def test_json_nests_what_the_other_commands_give(command, log):
    code, out, err = command("analyze", log, "--json", "--draws", 19, "--quiet", "--horizon", 2)
    found = json.loads(out, parse_constant=pytest.fail)
    assert code == 0
    assert "Working" not in err
    assert found["fit"] == json.loads(command("fit", log, "--model", "hpp", "--json")[1])
    assert found["mcf"] == json.loads(command("mcf", log, "--json")[1])
    options = ("--model", "average", "--next", 4, "--horizon", 2, "--json")
    assert found["forecast"] == json.loads(command("forecast", log, *options)[1])
    assert found["compare"]["models"] == [found["fit"]]
    assert found["plan"] is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--cost-pm", 1], "--cost-failure"),
        (["--cost-failure", 1], "--cost-pm"),
        (["--cost-pm", -1, "--cost-failure", 1], "cost_pm is -1"),
        (["--level", 95], "give 0.95"),
        (["--next", 0], "next is 0"),
        (["--draws", 3], "at least 19"),
        (["--report", "."], "not a file's name"),
    ],
)
def test_bad_options_exit_2(command, options, message):
    code, out, err = command("analyze", "transformers", *options)
    assert (code, out) == (2, "")
    assert message in err


def test_the_report_never_replaces_the_data(command, log):
    before = log.read_text()
    code, _, err = command("analyze", log, "--report", log)
    assert (code, log.read_text()) == (2, before)
    assert "overwrite" in err
    (settings := log.with_name("plant.toml")).write_text('unit = "hours"\n')
    (first := log.with_name("first.csv")).write_text(before)
    for report in (log, settings):
        code, _, err = command("analyze", first, log, "--settings", settings, "--report", report)
        assert (code, "overwrite" in err) == (2, True)


def test_no_failure_is_an_error():
    with pytest.raises(jrp.DataError, match="nothing to fit"):
        jrp.analyze(pd.DataFrame({"time": [4.0], "event": ["end"]}))


def test_the_interval_of_q_agrees_with_the_tie(transformers):
    """Renewal is q = 0, and the likelihood-ratio test keeps it."""
    kijima = transformers.comparison["kijima2"]
    assert 2 * (kijima.loglik - transformers.fit.loglik) < 3.84
    assert transformers.intervals["kijima2"]["q"][0] == 0


def test_short_records_get_profile_intervals(transformers):
    found, expected = transformers.intervals["renewal"], transformers.fit.confint("profile")
    assert found == expected != transformers.fit.confint()


def test_pm_in_use_is_not_dropped_on_the_word_of_a_constant_rate(fleet_analysis):
    none = dataclasses.replace(fleet_analysis.plan, period=None, near_best=None)
    changed = dataclasses.replace(fleet_analysis, plan=none)
    assert "lengthen its period in steps" in changed.conclusions["Plan"]


def test_systems_that_differ_bring_in_a_frailty(fleet):
    # The first system's clock runs fifty times as fast.
    data = fleet.with_times(fleet.time * np.where(fleet.system == 0, 0.02, 1.0))
    found = jrp.analyze(data, horizon=1.0, draws=19)
    assert "frailty=gamma" in found.fit.name
    # So wide a frailty would give the other systems thousands of simulated failures.
    assert "simulated to its number of failures" in found.goodness.warnings[0]
    assert f"more than the rest: {data.systems[0]}." in found.conclusions["Fleet"]


def test_clusters_of_failures_are_not_taken_for_unlike_systems():
    model = jrp.VirtualAge(jrp.Weibull(100.0, 0.6), jrp.Perfect())
    found = jrp.analyze(jrp.simulate(model, systems=8, until=1200.0, seed=1), draws=19)
    assert found.heterogeneity.differ
    assert found.conclusions["Fleet"].startswith("The systems were not found to differ")
    assert found.wear["verdict"] == "falling"
    assert "cluster after repairs" in found.conclusions["Repairs"]
