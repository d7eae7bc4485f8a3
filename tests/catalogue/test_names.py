import math

import pytest

import jaxrepair as jrp
from jaxrepair.models import baselines, rules
from jaxrepair.models.catalogue import build_model, component_classes, named_baseline, named_rule


@pytest.mark.parametrize(
    ("name", "rule"),
    [
        ("ara:3", jrp.ARA(memory=3)),
        (" ARI:Inf", jrp.ARI(memory=math.inf)),
        ("geometric", jrp.Geometric()),
        ("geometric:sqrt", jrp.Geometric(pace="sqrt")),
        ("geometric_ara:2:log", jrp.GeometricARA(memory=2, pace="log")),
        ("AGAP", jrp.Rollback()),
        ("quasi-perfect", jrp.QuasiPerfect()),
    ],
)
def test_rules_by_name_serve_failures_and_pm(name, rule):
    model = build_model(name, jrp.Histories.from_times([1.0, 2.0]), pm=name)
    assert model.rule == rule == model.rule_for("pm", preventive=True)
    assert rule.reading()


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("ara", "needs a memory"),
        ("ara:0", "memory is 0"),
        ("ara:1.5", "whole number"),
        ("ari:nan", "whole number"),
        ("kijima1:2", "takes nothing"),
        ("geometric:fast", "no pace"),
        ("kijima3", "ara:M"),
    ],
)
def test_bad_rule_names_are_refused(name, message):
    with pytest.raises(jrp.ModelError, match=message):
        named_rule(name)


def test_baselines_by_name():
    assert named_baseline("Log-Normal") == jrp.LogNormal()
    assert named_baseline("sum") == named_baseline("bathtub")
    with pytest.raises(jrp.ModelError, match="Choose from weibull, exponential, gamma"):
        named_baseline("normal")


def test_every_public_class_can_be_named_in_a_saved_model():
    public = {*baselines.__all__, *rules.__all__, *jrp.policies.__all__} - {"Policy"}
    assert public <= set(component_classes())


def test_members_of_the_kijima_family_say_so():
    assert jrp.ARA(0.25, 1)._equivalent_kijima().params == {"q": 0.75, "theta": 1}
    assert jrp.ARA(0.25, math.inf)._equivalent_kijima().params == {"q": 0.75, "theta": 0}
    assert jrp.KijimaI(0.3)._equivalent_kijima().params == {"q": 0.3, "theta": 1}
    others = (jrp.ARA(0.25, 2), jrp.ARI(), jrp.GeometricARA(), jrp.QuasiPerfect())
    assert [rule._equivalent_kijima() for rule in others] == [None] * 4
