import dataclasses
import io
import json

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
    assert "cannot tell it from kijima2 and kijima1" in transformers.conclusions["Model"]
    assert transformers.heterogeneity is None


def test_plans_of_tied_models_are_set_side_by_side(transformers):
    assert list(transformers.plans) == ["renewal", "kijima2", "kijima1"]
    advice, other = transformers.conclusions["Plan"], transformers.plans["kijima2"]
    assert f"{transformers.plan.period:.3g}" in advice
    assert f"PM every {other.period:.3g} time units under kijima2" in advice
    assert f"{other.near_best[0]:.3g} to {transformers.plan.near_best[1]:.3g}" in advice
    assert "no PM to confirm it" in advice


def test_plans_that_cannot_be_reconciled_are_called_unsettled(transformers):
    none = dataclasses.replace(transformers.plans["kijima2"], period=None, near_best=None)
    changed = dataclasses.replace(transformers, plans=transformers.plans | {"kijima2": none})
    assert "no PM under kijima2" in changed.conclusions["Plan"]
    assert "do not settle" in changed.conclusions["Plan"]


@pytest.mark.parametrize("failing", [["kijima2"], ["kijima2", "kijima1"]])
def test_a_tied_model_without_a_plan_is_not_said_to_agree(transformers, failing):
    plans = {name: plan for name, plan in transformers.plans.items() if name not in failing}
    skipped = {f"plan under {name}": "The search broke down." for name in failing}
    advice = dataclasses.replace(transformers, plans=plans, skipped=skipped).conclusions["Plan"]
    assert "about as well agree" not in advice
    assert f"No plan could be made under {' and '.join(failing)}," in advice


def test_a_model_that_could_not_be_fitted_is_named(transformers):
    changed = dataclasses.replace(transformers, skipped={"fit of mixed": "It broke down."})
    assert "not compared with mixed" in changed.conclusions["Model"]


def test_a_failed_check_of_fit_comes_first(transformers):
    assert "Caution" not in transformers.conclusions
    failed = dataclasses.replace(transformers.goodness, p_value=1 / 40)
    topic, text = next(iter(dataclasses.replace(transformers, goodness=failed).conclusions.items()))
    assert topic == "Caution"
    assert "fails the check of fit (p ≤ 0.025)" in text


def test_the_truth_is_recovered_from_a_simulated_fleet(fleet_analysis):
    assert fleet_analysis.skipped == {}
    assert fleet_analysis.fit.name == "nhpp"
    assert {"decision", "nhpp (pm=minimal)"} <= {fit.name for fit in fleet_analysis.comparison}
    best = 100 * (1 / (1.5 * 15)) ** (1 / 2.5)
    assert fleet_analysis.plan.lower < best < fleet_analysis.plan.upper
    conclusions = fleet_analysis.conclusions
    assert conclusions["Wear"].startswith("There is wear-out")
    assert "PM makes a system new" in conclusions["PM"]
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
    assert "not compared with renewal, kijima1, kijima2 and mixed" in found.conclusions["Model"]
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


def test_too_few_failures_give_no_advice(log):
    found = jrp.analyze(log, cost_pm=1, cost_failure=15, draws=19)
    assert found.name == "log.csv"
    assert [fit.name for fit in found.comparison] == ["hpp"]
    assert "too few" in found.conclusions["Caution"]
    assert found.conclusions["Plan"].startswith("No PM period can be advised")
    assert "nhpp" in found.skipped["larger models"]


def test_a_step_that_fails_costs_the_others_nothing(log, monkeypatch):
    def refuse(*arguments, **options):
        raise jrp.ModelError("It cannot be simulated.")

    monkeypatch.setattr(steps, "goodness_of_fit", refuse)
    monkeypatch.setattr(steps, "trend_of", lambda data: 1 / 0)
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
    assert "shape 1.59 (1.3 to 1.95)" in out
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
    options = ("--model", "hpp", "--next", 4, "--horizon", 2, "--json")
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


def test_no_failure_is_an_error():
    with pytest.raises(jrp.DataError, match="nothing to fit"):
        jrp.analyze(pd.DataFrame({"time": [4.0], "event": ["end"]}))


def test_the_interval_of_q_agrees_with_the_tie(transformers):
    """Renewal is q = 0, and the likelihood-ratio test keeps it."""
    kijima = transformers.comparison["kijima2"]
    assert 2 * (kijima.loglik - transformers.fit.loglik) < 3.84
    assert transformers.intervals["kijima2"]["q"][0] == 0


def test_pm_in_use_is_not_dropped_on_the_word_of_a_constant_rate(fleet_analysis):
    none = dataclasses.replace(fleet_analysis.plan, name="hpp", period=None, near_best=None)
    constant = fleet_analysis.comparison["hpp"]
    changed = dataclasses.replace(fleet_analysis, fit=constant, plans={"hpp": none})
    assert "lengthen its period in steps" in changed.conclusions["Plan"]


def test_systems_that_differ_bring_in_a_frailty(fleet):
    # The first system's clock runs fifty times as fast.
    data = fleet.with_times(fleet.time * np.where(fleet.system == 0, 0.02, 1.0))
    found = jrp.heterogeneity(data, draws=99)
    assert found.differ
    with steps.Steps(ProgressLine(False), 2) as running:
        ranking, kinds = steps.fit_models(data, running, lambda: True)
    assert kinds[ranking.simplest.name].frailty == "gamma"
    whole = jrp.Analysis(
        name="",
        data=data,
        level=0.95,
        seed=0,
        heterogeneity=found,
        comparison=ranking,
        fit=ranking.simplest,
        _kinds=kinds,
    )
    assert f"more than the rest: {data.systems[0]}." in whole.conclusions["Fleet"]
