"""Saved fits: they load back whole, in this release and every later one."""

import json
from pathlib import Path

import pytest

import jaxrepair as jrp

SAMPLES = Path(__file__).parent / "samples"


class Capped(jrp.AgeRule):
    cap: float = jrp.parameter(jrp.Constraint.positive(time_power=1), 50.0)

    def age_after(self, age, gap):
        return self.cap * (age + gap) / (self.cap + age + gap)


@pytest.fixture
def saved(tmp_path):
    jrp.fit("kijima2", jrp.datasets.load("transformers")).save(tmp_path / "fit.json")
    return tmp_path / "fit.json"


@pytest.mark.parametrize(
    ("model", "name", "options"),
    [
        ("mixed", "windshield", {"q_max": 1.5}),
        ("kijima1", "boeing_7908", {"fixed": {"q": 0.2}, "pm": "same", "initial_age": 3.0}),
        ("decision", "offshore", {}),
    ],
)
def test_round_trip(tmp_path, model, name, options):
    fit = jrp.fit(model, jrp.datasets.load(name), **options)
    fit.save(tmp_path / "fit.json")
    json.loads((tmp_path / "fit.json").read_text(), parse_constant=pytest.fail)
    loaded = jrp.load(tmp_path / "fit.json")
    assert loaded.model == fit.model
    assert loaded.data.to_frame().equals(fit.data.to_frame())
    assert repr(loaded) == repr(fit)


def test_format_version_1():
    fit = jrp.load(SAMPLES / "fit-version-1.json")
    assert (fit.name, fit.status, fit.data.num_failures) == ("mixed", "boundary", 83)
    assert fit.params["theta[PM]"] == pytest.approx(0.845, abs=1e-3)
    assert fit.model.log_prob(fit.data) == pytest.approx(-306.3388, abs=1e-4)
    assert fit.se["shape"] == pytest.approx(0.1055, abs=1e-4)


@pytest.mark.parametrize("version", [1, 2])
def test_every_version_knows_the_name_without_its_options(version):
    released = SAMPLES.parent.parent / "saved" / "release_5a30282" / "gamma-renewal.json"
    fit = jrp.load(released if version == 1 else SAMPLES / "fit-version-2.json")
    assert fit.name.startswith(f"{fit.to_dict()['model']} (")
    assert fit.model.log_prob(fit.data) == pytest.approx(fit.loglik, rel=1e-12)


def test_a_users_class_must_be_passed(tmp_path):
    fit = jrp.fit(jrp.VirtualAge(jrp.Weibull(), Capped()), jrp.datasets.load("transformers"))
    fit.save(tmp_path / "fit.json")
    with pytest.raises(jrp.ModelError, match=r"'Capped'.*classes="):
        jrp.load(tmp_path / "fit.json")
    assert jrp.load(tmp_path / "fit.json", classes=[Capped]).model == fit.model


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:200], "not a whole saved fit"),
        (lambda text: "[1]", "not a whole saved fit"),
        (lambda text: text.replace('"format_version": 2', '"format_version": 99'), "Upgrade"),
        (lambda text: text.replace('"covariance"', '"other"'), "lacks 'covariance'"),
        (lambda text: text.replace("[178.0, ", "["), "damaged"),
        (lambda text: text.replace('"Weibull"', '"os.system"'), "not built in"),
        (lambda text: text.replace('"q": 0.38', '"q": -0.38'), "at least 0"),
    ],
)
def test_damaged_files(saved, damage, message):
    saved.write_text(damage(saved.read_text()))
    with pytest.raises(jrp.JaxrepairError, match=message):
        jrp.load(saved)


def test_a_failed_save_leaves_the_old_file(saved, monkeypatch):
    before, fit = saved.read_bytes(), jrp.load(saved)

    def disk_full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", disk_full)
    with pytest.raises(jrp.DataError, match="No space left"):
        fit.save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]
