"""Files that a release wrote, of every class that it could write. They must open, whole, for ever.

Each folder has the files of one release, and the JSON file of the same name holds what that release
itself said of them. Never write them again: add new ones beside them.
"""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest
from saved.own_classes import CLASSES

import jaxrepair as jrp
from jaxrepair.inference.saving import FORMAT_VERSIONS
from jaxrepair.models.catalogue import component_classes

SAID = {
    folder / f"{name}.json": said
    for folder in map(Path(__file__).with_name, ("release_5a30282", "format_2"))
    for name, said in json.loads(folder.with_suffix(".json").read_text()).items()
}
DOCUMENTS = {path: json.loads(path.read_text()) for path in SAID}


def within(old, new):
    """Whether all of the old document is still in the new one."""
    if isinstance(old, dict):
        return all(key in new and within(item, new[key]) for key, item in old.items())
    if isinstance(old, list):
        return len(old) == len(new) and all(map(within, old, new))
    return old == new


@pytest.mark.parametrize("path", SAID, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_released_file_opens_whole(path, tmp_path):
    said, loaded = SAID[path], jrp.load(path, classes=CLASSES)
    assert (loaded.name, repr(loaded.model)) == (said["name"], said["model"])
    assert (loaded.params, loaded.data.num_rows) == (said["params"], said["rows"])
    if said.get("status") != "unbounded":
        assert loaded.model.log_prob(loaded.data) == pytest.approx(said["log_prob"], rel=1e-12)
    if "status" in said:
        errors = {key: None if np.isnan(x) else x for key, x in loaded.se.items()}
        assert (loaded.status, errors) == (said["status"], said["se"])
    if "log" in said:
        loaded.data.to_csv(tmp_path / "log.csv")
        assert (tmp_path / "log.csv").read_text().splitlines() == said["log"]
    for mode, loglik in said.get("modes", {}).items():
        assert loaded.modes[mode].loglik == pytest.approx(loglik, rel=1e-12)

    loaded.save(tmp_path / "again.json")
    old = {k: x for k, x in DOCUMENTS[path].items() if k not in ("format_version", "written_by")}
    assert within(old, json.loads((tmp_path / "again.json").read_text()))


def test_the_files_hold_every_class_that_can_be_saved():
    text = json.dumps(list(DOCUMENTS.values()))
    assert [name for name in component_classes() if f'"class": "{name}"' not in text] == []


def test_the_files_hold_every_column_and_label_of_histories():
    filled = {key for each in DOCUMENTS.values() for key, x in each["data"].items() if x}
    assert [x.name for x in dataclasses.fields(jrp.Histories) if x.name not in filled] == []


def test_the_files_hold_every_version_of_each_format():
    versions = {(kind, x + 1) for kind, newest in FORMAT_VERSIONS.items() for x in range(newest)}
    assert {(x["format"], x["format_version"]) for x in DOCUMENTS.values()} == versions
