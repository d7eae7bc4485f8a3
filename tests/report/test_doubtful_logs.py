"""What `analyze` concludes from logs that leave their windows of observation unsaid."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxrepair as jrp
from jaxrepair.data.observation import safer_reading
from jaxrepair.report import modelling
from jaxrepair.report.findings import Findings
from jaxrepair.report.html.sections import sections

CASES = Path(__file__).parent.parent / "observation" / "cases"


def analysis_of(case, **options):
    return jrp.analyze(CASES / f"{case}.csv", draws=19, **options)


def codes(analysis):
    return {each["code"] for each in analysis.to_dict()["cautions"]}


def test_missing_ends_do_not_pass_for_wear():
    found = analysis_of("no_ends")
    assert found.wear["verdict"] == "unsettled"
    assert codes(found) == {"no-ends", "assumed"}
    topic, text = next(iter(found.conclusions.items()))
    assert topic == "Caution"
    assert "systems s0, s1" in text
    assert "--end" in text
    assert "would seem to show wear-out" in text
    assert found.data.num_failures == found.average.data.num_failures + found.data.num_systems
    assert not any("--end" in warning for warning in found.warnings)


def test_an_option_that_was_given_wins():
    found = analysis_of("no_ends", end="own")
    assert (found.wear["verdict"], found.cautions) == ("rising", [])


def test_a_late_log_is_forecast_at_the_rate_that_it_shows():
    found = analysis_of("log_begins_late", horizon=500.0)
    assert found.wear["verdict"] == "unsettled"
    assert "silent-start" in codes(found)
    assert found.forecast.fleet["mean"] == pytest.approx(29, rel=0.15)


def test_systems_long_gone_are_not_forecast():
    found = analysis_of("retired", horizon=100.0)
    (gone,) = (each for each in found.cautions if each["code"] == "silent-end")
    assert gone["systems"] == ["OLD1", "OLD2"]
    assert set(found.forecast.next["system"]) == {"NEW1", "NEW2"}
    assert found.forecast.fleet["mean"] == pytest.approx(3.8, rel=0.1)
    assert (pd.to_datetime(found.forecast.next["lower_date"]) >= "2023-12-08").all()


def test_failures_that_stop_are_a_trend_and_no_fault_of_the_repairs():
    found = analysis_of("failures_stop", cost_pm=1, cost_failure=15)
    assert found.wear["verdict"] == "falling"
    assert found.conclusions["Trend"].startswith("Failures come less often")
    assert "look at the work" not in found.conclusions["Repairs"]
    assert found.plan.period is None


def test_a_safer_reading_that_could_not_be_averaged_is_not_said_to_agree(monkeypatch):
    weigh = modelling.weigh

    def only_as_read(fits, *others):
        if any(each.code == "assumed" for each in fits[0].data.cautions):
            raise jrp.ModelError("It could not be weighed.")
        return weigh(fits, *others)

    monkeypatch.setattr(modelling, "weigh", only_as_read)
    found = analysis_of("no_ends")
    assert "average on the safer reading" in found.skipped
    assert "much the same" not in found.conclusions["Caution"]
    assert "can look like wear" in found.conclusions["Caution"]


def test_the_report_counts_the_actions_of_the_log_and_not_of_its_safer_reading():
    """Running the systems on to the end of a dated log adds rows."""
    days = np.arange(1, 25) * 10
    log = pd.DataFrame({"system": ["A", "B"] * 12, "event": ["failure"] * 20 + ["pm"] * 4})
    data = jrp.read(log.assign(date=np.datetime64("2024-01-01") + days), start="2024-01-01")
    safer = safer_reading(data)
    assert safer.num_rows > data.num_rows
    found = Findings(name="log", data=data, level=0.95, seed=0, _pooled=safer)
    assert sections(found)[0].tables[0].cells() == [
        ["failure", "corrective", "20", "0"],
        ["pm", "preventive", "0", "4"],
    ]
