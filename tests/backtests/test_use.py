"""The call's arguments, the command and the plot."""

import dataclasses
import json

import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxrepair as jrp
from jaxrepair import plots


@pytest.fixture(scope="module")
def data():
    return jrp.datasets.load("transformers")


def test_names_models_and_fits_give_the_same_scores(data):
    model = jrp.VirtualAge(jrp.Weibull(1.0, 1.0), jrp.KijimaII(0.9))
    twin = model.with_params({"q": 0.1})
    given = ["kijima2", "kijima2", jrp.fit("kijima2", data), model, twin]
    frame = jrp.backtest(given, data, origins=3, plug_in=True).to_frame()
    assert len(frame) == len(set(frame.model)) == 5 and frame.model[0] == "hpp"
    np.testing.assert_allclose(frame.log_score[1:], frame.log_score[1], atol=1e-4)


def test_options_go_to_the_names_and_not_to_the_constant_rate(data):
    held = jrp.backtest(["kijima2"], data, plug_in=True, fixed={"q": 0.0}).to_frame()
    plain = jrp.backtest(["renewal"], data, plug_in=True).to_frame()
    assert list(held.model) == ["hpp", "kijima2 (q=0)"]
    np.testing.assert_allclose(held.log_score, plain.log_score, atol=1e-5)


def test_a_wrong_model_is_worse_and_a_few_failures_settle_nothing(data):
    wrong = {"fixed": {"scale": 1500.0}, "plug_in": True}
    result = jrp.backtest(["hpp"], data, **wrong)
    assert result.verdict == "worse" and "worse than a constant rate" in result.conclusion
    assert jrp.backtest(["hpp"], data, first=58, **wrong).verdict == "not clearly"
    assert jrp.backtest(["hpp"], data, plug_in=True).verdict == "not scored"


@pytest.mark.parametrize(
    ("models", "options", "message"),
    [
        ("kijima2", {}, "Give a list of models"),
        ([], {}, "Give a list of models"),
        (["weibull"], {}, "no model or rule"),
        (["nhpp"], {"first": 61}, "none is left to predict"),
        (["nhpp"], {"first": 0.5}, "first is 0.5"),
        (["nhpp"], {"origins": 0}, "origins is 0"),
        (["nhpp"], {"seed": None}, "The seed is None"),
        (["nhpp"], {"frist": 20}, "no option frist"),
        (["average"], {"plug_in": True}, "no plug-in prediction"),
        (["average"], {"baseline": "gamma"}, "takes no option baseline"),
    ],
)
def test_bad_arguments(data, models, options, message):
    with pytest.raises(jrp.ModelError, match=message):
        jrp.backtest(models, data, **options)


def test_data_that_allow_no_backtest(data):
    short = jrp.Histories.from_gaps(data.gap[:12])
    with pytest.raises(jrp.ModelError, match="only 12 failures there are too few"):
        jrp.backtest(["average"], short)
    with pytest.raises(jrp.ModelError, match="same time as the last"):
        jrp.backtest(["nhpp"], jrp.Histories.from_times([5.0] * 20))
    with pytest.raises(jrp.ModelError, match="of other data"):
        jrp.backtest([jrp.fit("nhpp", short)], data)


def test_the_command(command, data):
    options = ("transformers", "--models", "hpp,kijima2", "--first", 20, "--plug-in")
    result = jrp.backtest(["kijima2"], data, first=20, plug_in=True)
    assert command("backtest", *options)[:2] == (0, result.summary() + "\n")
    document = json.loads(command("backtest", *options, "--json")[1])
    assert document == result.to_dict()
    assert (document["verdict"], document["gaps"], document["first"]) == ("not clearly", 41, 20)

    usual = json.loads(command("backtest", "transformers", "--origins", 2, "--json")[1])
    assert [each["model"] for each in usual["models"]][::5] == ["hpp", "average"]
    code, _, errors = command("backtest", "transformers", "--first", 100)
    assert code != 0 and "Give a smaller first (--first)" in errors


def test_the_plot(data):
    fit = jrp.fit("kijima2", data)
    named = dataclasses.replace(fit, space=dataclasses.replace(fit.space, name=r"_$\frac{$"))
    result = jrp.backtest([named], data, plug_in=True)
    figure = Figure()
    ax = plots.calibration(result, ax=figure.subplots())
    figure.draw_without_rendering()
    groups = dict(list(result.predictions.groupby("model").pit))
    for line, name in zip(ax.lines, (named.name, "hpp"), strict=False):
        levels, shares = line.get_data()
        np.testing.assert_allclose(shares, [np.mean(groups[name] <= level) for level in levels])
    with pytest.raises(jrp.ModelError, match="'nhpp' was not scored"):
        plots.calibration(result, "nhpp")
    with pytest.raises(jrp.ModelError, match="the result of backtest"):
        plots.calibration(fit)
