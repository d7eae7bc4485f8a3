"""The fit, compare and simulate commands."""

import io
import json

import pytest

import jaxrepair as jrp

TOML = 'model = "kijima2"\n[params]\nscale = 100\nshape = 2.5\nq = 0.4\n'


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_fit_as_json_and_as_text(command):
    code, out, err = command("fit", "windshield", "--json")
    document = strict(out)
    assert (code, document["status"], document["se"]["q"]) == (0, "boundary", None)
    assert "warning: q is on its bound" in err
    assert "the more age is left the better" in " ".join(command("fit", "offshore")[1].split())


def test_compare_ranks_the_five_models(command):
    models = strict(command("compare", "transformers", "--json")[1])["models"]
    assert [each["model"] for each in models] == ["kijima2", "kijima1", "renewal", "mixed", "nhpp"]


def test_the_decision_model_comes_with_its_test(command):
    document = strict(command("fit", "boeing_7908", "--model", "decision", "--json")[1])
    assert document["minimal_repair_test"]["p_value"] == pytest.approx(0.009, abs=1e-4)


def test_fit_each(command, tmp_path):
    _, out, _ = command("fit", "boeing_three", "--each", "--json", "--save", tmp_path / "each.csv")
    assert [each["system"] for each in strict(out)["systems"]] == ["7909", "7911", "8045"]
    assert (tmp_path / "each.csv").read_text(encoding="utf-8-sig").count("\n") == 4


def test_simulate_from_toml_reads_back(command, tmp_path):
    (tmp_path / "model.toml").write_text(TOML)
    arguments = ("--systems", 3, "--until", 900, "--policy", "periodic:250", "--seed", 2)
    command("simulate", tmp_path / "model.toml", *arguments, "--output", tmp_path / "log.csv")
    model = jrp.VirtualAge(jrp.Weibull(100, 2.5), jrp.KijimaII(0.4))
    direct = jrp.simulate(model, systems=3, until=900, policy=jrp.policies.Periodic(250), seed=2)
    assert model.log_prob(jrp.read(tmp_path / "log.csv")) == pytest.approx(model.log_prob(direct))


def test_simulate_from_a_saved_fit(command, tmp_path):
    command("fit", "transformers", "--model", "mixed", "--save", tmp_path / "fit.json")
    _, out, _ = command("simulate", tmp_path / "fit.json", "--events", 40)
    (tmp_path / "log.csv").write_text(out)
    data = jrp.read(tmp_path / "log.csv")
    assert (data.num_failures, set(data.actions)) == (40, {"monophase", "three-phase"})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TOML.replace("q = 0.4", ""), "no value for q"),
        (TOML.replace("0.4", "-1"), "at least 0"),
        (TOML.replace("0.4", '"high"'), "a number for each"),
        ("colour = 1\n" + TOML, "no option colour"),
        ("model = ", "not TOML"),
    ],
)
def test_bad_model_files(command, tmp_path, content, message):
    (tmp_path / "model.toml").write_text(content)
    code, out, err = command("simulate", tmp_path / "model.toml", "--events", 3)
    assert (code, out) == (2, "")
    assert message in err


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("time\n3\n-1\n", ["row 3", "negative"]),
        ("time,event\n3,failure\n,failure\n", ["row 3"]),
        ("time,event\n3,end\n5,failure\n", ["row 3", "end"]),
        ("time,event\n1,failure\n3,end\n5,end\n", ["row", "end"]),
        ("time,event\n3,broke\n", ["broke", "--failures"]),
        ("time,event\n3,0\n5,1\n", ["--convention"]),
        ("time,event\n3,pm\n5,end\n", ["nothing to fit", "--failures"]),
        ("", ["empty"]),
    ],
)
def test_bad_data_exit_2_with_the_cause(command, tmp_path, content, words):
    (tmp_path / "log.csv").write_text(content)
    code, out, err = command("fit", tmp_path / "log.csv", "--json")
    assert (code, out) == (2, "")
    assert all(word in err.lower() for word in words), err


def test_labels_cannot_steer_the_terminal(command, tmp_path):
    data = jrp.datasets.load("transformers").to_frame()
    text = io.StringIO()
    data.assign(event="failure").to_csv(text, index=False)
    (tmp_path / "log.csv").write_text(text.getvalue().replace("monophase", "\x1b[2Jx"))
    code, out, err = command("fit", tmp_path / "log.csv", "--model", "mixed")
    assert code == 0
    assert "\x1b" not in out + err


def test_the_bootstrap_takes_a_seed(command):
    first, again, other = (
        command("fit", "transformers", "--method", "bootstrap", "--seed", seed)[1]
        for seed in (1, 1, 2)
    )
    assert first == again != other


@pytest.mark.parametrize("name", ["fit", "bayes"])
def test_saving_never_overwrites_the_log(command, tmp_path, name):
    log, text = tmp_path / "log.csv", "time\n10\n25\n31\n"
    log.write_text(text)
    code, _, errors = command(name, log, "--save", log)
    assert (code, log.read_text()) == (2, text)
    assert "would overwrite the data" in errors
