"""Every result repeats the cautions of its data, once."""

from pathlib import Path

import pytest

import jaxrepair as jrp

NO_ENDS = Path(__file__).parent / "cases" / "no_ends.csv"


def nhpp(data):
    return jrp.fit("nhpp", data)


RESULTS = {
    "fit": nhpp,
    "compare": lambda data: jrp.compare(["hpp", "nhpp"], data),
    "mcf": jrp.mcf,
    "monotone": jrp.monotone_intensity,
    "trend": jrp.trend_test,
    "growth": jrp.reliability_growth,
    "lrt": lambda data: jrp.lrt(jrp.fit("hpp", data), nhpp(data)),
    "goodness": lambda data: jrp.goodness_of_fit(nhpp(data), draws=19),
    "posterior": lambda data: jrp.sample_posterior("nhpp", data, prior="jeffreys"),
    "forecast": lambda data: jrp.forecast(nhpp(data), draws=200),
    "plan": lambda data: jrp.optimal_period(nhpp(data), cost_pm=1.0, cost_failure=15.0),
}


@pytest.mark.parametrize("result", RESULTS)
@pytest.mark.parametrize("name", ["no_ends", "windshield"])
def test_a_result_carries_each_caution_once(name, result):
    data = jrp.read(NO_ENDS) if name == "no_ends" else jrp.datasets.load(name)
    (caution,) = data.cautions
    assert [x for x in RESULTS[result](data).warnings if caution.text in x] == [caution.text]


def test_heterogeneity_carries_it():
    data = jrp.read(NO_ENDS)
    assert jrp.heterogeneity(data, draws=19).warnings[0] == data.cautions[0].text


def test_refits_do_not_repeat_it():
    assert jrp.bootstrap(nhpp(jrp.read(NO_ENDS)), draws=40).confint()["shape"][0] > 1


def test_offshore_has_its_caveat_only_while_pms_count_as_failures():
    assert "include its PMs" in jrp.datasets.load("offshore").cautions[0].text
    assert jrp.datasets.load("offshore", failures=[]).cautions == ()


@pytest.mark.parametrize("result", ["fit", "posterior"])
def test_cautions_are_saved(result, tmp_path):
    found = RESULTS[result](jrp.read(NO_ENDS))
    found.save(tmp_path / "saved.json")
    loaded = jrp.load(tmp_path / "saved.json")
    assert (loaded.data.cautions, loaded.warnings) == (found.data.cautions, found.warnings)


@pytest.mark.parametrize(
    "words", ["mcf", "fit --model nhpp", "fit --model hpp --each", "compare --models hpp,nhpp"]
)
def test_a_command_prints_it_once(command, words):
    name, *options = words.split()
    code, _, errors = command(name, NO_ENDS, *options)
    assert (code, errors.count("warning: The log does not say")) == (0, 1)
