import json

import pytest

import jaxrepair as jrp
from jaxrepair.cli.commands.bayes import read_prior


def test_json_matches_the_library(command, transformers, tmp_path):
    code, out, err = command("bayes", "transformers", "--json", "--save", tmp_path / "saved.json")
    document = json.loads(out)
    assert (code, document["divergences"], "warning" in err) == (0, 0, False)
    assert {"mean", "sd", "lower", "upper", "r_hat", "ess"} <= document["params"]["q"].keys()
    assert document == jrp.sample_posterior("kijima2", transformers).to_dict()
    assert document == jrp.load(tmp_path / "saved.json").to_dict()


def test_a_named_prior_implies_the_power_law(command):
    code, out, _ = command("bayes", "transformers", "--prior", "jeffreys-cut", "--criteria")
    assert code == 0
    for text in ("Posterior of nhpp", "exact", "cut to values above 1", "DIC", "out one gap"):
        assert text in out


def test_a_scenario_comes_with_its_dic(command):
    arguments = ("boeing_three", "--scenario", 6, "--prior", "oliveira", "--json")
    expected = jrp.sample_hierarchy(jrp.datasets.load("boeing_three"), scenario=6, prior="oliveira")
    assert json.loads(command("bayes", *arguments)[1])["dic"]["value"] == expected.dic().value


def test_priors_by_parameter():
    prior = read_prior(["q=Beta(2, 5)", "effect[site=a] = normal(0,1e-2)"])
    assert prior["q"].mean == pytest.approx(2 / 7)
    assert prior["effect[site=a]"].scale == 0.01


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--prior", "flat"], "Choose from jeffreys"),
        (["--prior", "jeffreys", "--model", "kijima1"], "plain power law"),
        (["--prior", "q=Beta(-1,2)"], "valid numbers"),
        (["--prior", "q=Beta(2)"], "valid numbers"),
        (["--prior", "q=print(1)"], "not a distribution"),
        (["--prior", "q=Beta(1,1)", "--prior", "gamma"], "once"),
        (["--scenario", "1"], "one system"),
        (["--scenario", "1", "--model", "kijima1"], "Leave out --model"),
        (["--varying", "scale,age[a,b]"], "no parameter age[a,b]"),
        (["--level", "95"], "level"),
    ],
)
def test_bad_input_exits_with_the_remedy(arguments, message, command):
    code, out, err = command("bayes", "transformers", *arguments)
    assert (code, out) == (2, "")
    assert message in err
