import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import jaxrepair as jrp
from experiments import harness

CONFIG = """
seed = 3
[study]
draws = 50
sizes = [1, 2, 3]
[quick.study]
draws = 5
"""


@pytest.fixture
def toy(tmp_path):
    """An experiment of three steps, which records those it computes and can be interrupted."""

    class Toy:
        config, output = tmp_path / "toy.toml", tmp_path / "out"
        stop_at = None

        def draw(self, size, draws, seed, executor):
            if size == self.stop_at:
                raise KeyboardInterrupt
            self.computed.append(size)
            return pd.DataFrame({"x": size * np.random.default_rng(seed).random(draws)})

        def run(self, experiment):
            study = experiment.settings["study"]
            shared = {"draws": study["draws"], "seed": experiment.seed, "executor": object()}
            parts = [
                experiment.step(f"size {size}", self.draw, size=size, **shared)
                for size in study["sizes"]
            ]
            experiment.table("draws", pd.concat(parts), show=False)
            experiment.figure("picture", Figure().subplots())

        def __call__(self, *options):
            self.computed = []
            words = [str(self.config), "--output", str(self.output), *options]
            return harness.main("toy", self.run, words)

        def record(self):
            return json.loads((self.output / "run.json").read_text())

    Toy.config.write_text(CONFIG)
    return Toy()


def test_a_run_records_its_files_seed_and_versions(toy):
    assert toy("--quick") == 0
    record = toy.record()
    assert record["settings"] == {"seed": 3, "study": {"draws": 5, "sizes": [1, 2, 3]}}
    assert record["finished"] and record["versions"]["jaxrepair"] == jrp.__version__
    assert record["files"] == ["draws.csv", "picture.png"]
    assert len(pd.read_csv(toy.output / "draws.csv")) == 15
    assert b'"seed": 3' in (toy.output / "picture.png").read_bytes()


def test_an_interrupted_run_resumes_to_the_same_tables(toy):
    toy.stop_at = 3
    assert toy() == 130
    assert not toy.record()["finished"]
    toy.stop_at = None
    assert (toy(), toy.computed) == (0, [3])
    resumed = (toy.output / "draws.csv").read_bytes()
    assert (toy("--fresh"), toy.computed) == (0, [1, 2, 3])
    assert (toy.output / "draws.csv").read_bytes() == resumed


def test_changed_settings_and_damaged_steps_are_computed_again(toy):
    toy()
    next((toy.output / "steps").glob("size-2-*")).write_bytes(b"PAR1 cut short")
    assert (toy(), toy.computed) == (0, [2])
    toy.config.write_text(CONFIG.replace("seed = 3", "seed = 4"))
    assert (toy(), toy.computed) == (0, [1, 2, 3])


def test_steps_are_keyed_by_the_content_of_histories(tmp_path):
    experiment = harness.Experiment("toy", harness.Settings(seed=0), tmp_path)

    def ends(data):
        return pd.DataFrame({"end": data.end})

    for end in (5.0, 6.0):
        data = jrp.Histories.from_times([1.0, 2.0], end=end)
        assert experiment.step("end", ends, data=data)["end"].item() == end


def test_a_failed_write_keeps_the_old_file(tmp_path):
    class Broken(Figure):
        def savefig(self, path, **options):
            path.write_bytes(b"half")
            raise OSError("The disk is full.")

    (tmp_path / "picture.png").write_bytes(b"old")
    with pytest.raises(OSError, match="full"):
        harness.Experiment("toy", harness.Settings(seed=0), tmp_path).figure("picture", Broken())
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ("seed = ", "Cannot read the config"),
        ("[study]\nsizes = [1]", "lacks the setting 'draws'"),
        (CONFIG + "drows = 1", "[quick] sets 'drows'"),
    ],
)
def test_a_bad_config_is_explained(toy, capsys, config, message):
    toy.config.write_text(config)
    assert toy("--quick") == 2
    assert message in capsys.readouterr().err


def test_absent_data_are_named_with_their_publication(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXREPAIR_DATA", str(tmp_path))
    experiment = harness.Experiment("toy", harness.Settings(), tmp_path)
    about = {"publication": "Proschan (1963)", "columns": "system, time"}
    assert experiment.data("planes", **about) is None
    assert all(text in experiment.skipped[0] for text in ("JAXREPAIR_DATA", *about.values()))
    (tmp_path / "planes.csv").write_text("system,time\n1,4\n1,9\n")
    assert experiment.data("planes", **about).num_failures == 2
