"""Files that a release wrote, of every class that it could write. They must open, whole, for ever.

`release_5a30282.json` holds what that release itself said of each file.
"""

import json
from pathlib import Path

import numpy as np
import pytest
from saved.own_classes import CLASSES

import jaxrepair as jrp

FOLDER = Path(__file__).with_name("release_5a30282")
SAID = json.loads(FOLDER.with_suffix(".json").read_text())


def within(old, new):
    """Whether all of the old document is still in the new one."""
    if isinstance(old, dict):
        return all(key in new and within(item, new[key]) for key, item in old.items())
    if isinstance(old, list):
        return len(old) == len(new) and all(map(within, old, new))
    return old == new


@pytest.mark.parametrize("name", SAID)
def test_a_released_file_opens_whole(name, tmp_path):
    said, loaded = SAID[name], jrp.load(FOLDER / f"{name}.json", classes=CLASSES)
    assert (loaded.name, repr(loaded.model)) == (said["name"], said["model"])
    assert (loaded.params, loaded.data.num_rows) == (said["params"], said["rows"])
    if said.get("status") != "unbounded":
        assert loaded.model.log_prob(loaded.data) == pytest.approx(said["log_prob"], rel=1e-12)
    if "status" in said:
        errors = {key: None if np.isnan(x) else x for key, x in loaded.se.items()}
        assert (loaded.status, errors) == (said["status"], said["se"])

    loaded.save(tmp_path / "again.json")
    old, new = (
        json.loads(x.read_text()) for x in (FOLDER / f"{name}.json", tmp_path / "again.json")
    )
    del old["format_version"], old["written_by"]
    assert within(old, new)


def test_the_files_hold_every_released_class():
    text = "".join(path.read_text() for path in FOLDER.iterdir())
    released = """VirtualAge DecisionDependent GammaFrailty RepairEffects Weibull Exponential Gamma
        LogNormal LogLogistic LogLinear ShiftedWeibull HazardSum Mixture Perfect Minimal KijimaI
        KijimaII MixedKijima ARA ARI Geometric GeometricARA QuasiPerfect Rollback Periodic
        AfterLastStop AtTimes AtAge AtIntensity AtFailureProbability RandomCensoring"""
    assert [name for name in released.split() if f'"class": "{name}"' not in text] == []
