"""The cache across processes. Those that edit the source run on a copy of the package."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxrepair as jrp
from jaxrepair import _cache, _installation
from jaxrepair._compatibility import enable_x64
from jaxrepair._compiling import compiled
from jaxrepair.models.numerics import log1p_ratio

PROBE = """
from jaxrepair._compiling import compiled

traced = []

@compiled
def scaled(x):
    traced.append("scaled")
    return {"value": 2 * x, "name": "scaled"}

@compiled
def hazard(baseline, x):
    traced.append("hazard")
    return baseline.rate * x
"""
SCRIPT = """
import json, sys, equinox, numpy, jaxrepair
from jaxrepair import probe

class Own(equinox.Module):
    rate = int(sys.argv[1])

jaxrepair.enable_compilation_cache()
exec(sys.argv[2])
x = numpy.int32(5)
print(json.dumps([int(probe.scaled(x)["value"]), int(probe.hazard(Own(), x)), probe.traced]))
"""


class Installation:
    """The package's own top-level files, and one more with two small programs."""

    def __init__(self, folder):
        self.folder, self.cache = folder, folder / "cache"
        self.probe = folder / "jaxrepair" / "probe.py"
        self.probe.parent.mkdir()
        for file in Path(jrp.__file__).parent.glob("*.py*"):
            shutil.copy(file, self.probe.parent)
        self.probe.write_text(PROBE)

    def start(self, rate=3, meanwhile="", warnings="error"):
        environment = os.environ | {"JAXREPAIR_CACHE": str(self.cache), "PYTHONPATH": ""}
        return subprocess.Popen(
            [sys.executable, "-W", warnings, "-c", SCRIPT, str(rate), meanwhile],
            cwd=self.folder,
            env=environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    @staticmethod
    def outcome(process):
        out, err = process.communicate()
        assert (process.returncode, err) == (0, "")
        return json.loads(out)

    def run(self, **options):
        return self.outcome(self.start(**options))

    def entries(self):
        files = [*self.cache.glob("*-cache"), *self.cache.glob("*-program")]
        return {x.name: (x.stat().st_mtime_ns, x.stat().st_size) for x in files}


@pytest.fixture
def installed(tmp_path):
    return Installation(tmp_path)


def test_processes_share_programs_but_never_a_users_class(installed):
    at_once = [installed.start(), installed.start()]
    assert [installed.outcome(each)[:2] for each in at_once] == [[10, 15]] * 2
    assert installed.run(rate=4) == [10, 20, ["hazard"]]
    assert [x.name.partition("-")[0] for x in installed.cache.glob("*-program")] == ["scaled"]
    assert list(installed.cache.glob(".*")) == []


def test_an_edit_of_the_source_is_never_missed(installed):
    """Not even one made under a running process, which must not store its old code as the new."""
    assert installed.run()[0] == 10
    edit = "file = open(probe.__file__, 'r+'); text = file.read(); file.seek(0); "
    edit += "file.write(text.replace('2 * x', '70 * x')); file.close()"
    assert installed.run(meanwhile=edit)[0] == 10
    assert installed.run()[0] == 350


@pytest.mark.parametrize("warnings", ["ignore", "error"])
def test_a_damaged_entry_is_repaired_and_costs_no_other(installed, warnings):
    installed.run(meanwhile="probe.scaled(numpy.ones(3))")
    before = installed.entries()
    damaged = [min(installed.cache.glob(x)) for x in ("jit_scaled-*-cache", "scaled-*")]
    for entry in damaged:
        entry.write_bytes(entry.read_bytes()[:20])
    found = installed.run(meanwhile="probe.scaled(numpy.ones(3))", warnings=warnings)
    assert found == [10, 15, ["scaled", "hazard"]]
    after = installed.entries()
    assert {name for name in before if before[name] != after[name]} == {x.name for x in damaged}
    assert all(entry.stat().st_size > 20 for entry in damaged)


@pytest.fixture
def own_cache(tmp_path, monkeypatch):
    # An editor may have touched a file since the tests began.
    monkeypatch.setattr(_installation, "_IMPORTED_AT", 2**63)
    yield jrp.enable_compilation_cache(tmp_path / "first")
    jrp.enable_compilation_cache()


def stored(folder, shape=()):
    """Call a new copy of a compiled function, and count the programs in the folder."""
    assert compiled(log1p_ratio)(np.ones(shape, np.float32)) == pytest.approx(np.log(2), rel=1e-5)
    return len(list(folder.glob("*-program")))


def test_a_second_folder_is_really_used(own_cache, tmp_path):
    assert stored(own_cache) == 1
    second = jrp.enable_compilation_cache(tmp_path / "second")
    assert stored(second) == 1
    assert len(list(second.glob("jit_log1p_ratio-*-cache"))) == 1


def test_settings_and_shapes_have_programs_of_their_own(own_cache):
    assert [stored(own_cache), stored(own_cache), stored(own_cache, (1,))] == [1, 1, 2]
    with enable_x64(True):
        assert stored(own_cache) == 3


@pytest.mark.parametrize("name", ["jax", "jaxlib", "equinox"])
def test_an_upgrade_leaves_the_old_programs_unused(own_cache, monkeypatch, name):
    assert stored(own_cache) == 1
    version = _installation.importlib.metadata.version
    monkeypatch.setattr("importlib.metadata.version", lambda x: "99" if x == name else version(x))
    monkeypatch.setattr(_installation, "_as_first_seen", _installation._as_first_seen.__wrapped__)
    assert stored(own_cache) == 2


def test_the_size_is_bounded_and_other_files_are_left_alone(own_cache, monkeypatch):
    monkeypatch.setattr(_cache, "MOST_BYTES", 3 * 2**20)
    names = [f"f-{age:064x}-program" for age in range(5)]
    for age, name in enumerate([*names, "my-cache"]):
        (own_cache / name).write_bytes(bytes(2**20))
        os.utime(own_cache / name, (1000 - age,) * 2)
    jrp.enable_compilation_cache(own_cache)
    assert sorted(os.listdir(own_cache)) == [*names[:3], "my-cache"]


def test_a_long_process_keeps_to_the_bound_too(own_cache, monkeypatch):
    monkeypatch.setattr(_cache, "MOST_BYTES", 2 * _cache._LEAST_BYTES)
    monkeypatch.setattr(_cache, "_WRITES_BETWEEN_TRIMS", 1)
    for size in range(1, 7):
        jax.jit(lambda x: x + 1)(np.ones(size))
    assert len(list(own_cache.glob("*-cache"))) == 3  # The last came after the trim.
    assert len(list(own_cache.glob("*-atime"))) <= 3


def test_an_unusable_folder_costs_time_only(own_cache, tmp_path):
    (tmp_path / "file").touch()
    assert jrp.enable_compilation_cache(tmp_path / "file" / "below") is None
    shutil.rmtree(own_cache)
    assert stored(own_cache) == 0
