import csv
import dataclasses
import io

import numpy as np
import pandas as pd
import pytest

import jaxrepair as jrp
from jaxrepair.data.writing import write_csv


def awkward_histories(seed):
    """Late entries, holes, cuts, counts, covariates, tiny gaps and any kind of action."""
    random = np.random.default_rng(seed)
    system = np.sort(np.append(np.arange(3), random.integers(3, size=20))).astype(np.int32)
    kind = random.integers(4, size=system.size)
    gap = 10 ** random.uniform(-18, 3, system.size)
    data = jrp.Histories(
        time=np.concatenate([gap[system == index].cumsum() for index in range(3)]),
        failed=kind == 0,
        action=np.where(kind < 2, random.integers(4, size=kind.size), -1),
        system=system,
        observed=kind != 3,
        source_row=np.arange(kind.size),
        rounding=np.zeros(kind.size),
        count=random.integers(3, size=kind.size) * (kind == 2) if seed % 2 else None,
        covariates={"site=B": 1.0 * (system == 1), "age": random.normal(size=kind.size)},
        actions=("cm", "PM", "pm2", "=weld; -2"),
        preventive=tuple((random.random(4) < 0.5).tolist()),
        systems=("007", "@home", "'+ü,\"\n1"),
    )
    return dataclasses.replace(data, rounding=gap - (data.time - data.previous_time))


def described(data):
    actions = [(data.actions[i], bool(data.preventive[i])) if i >= 0 else None for i in data.action]
    arrays = (
        data.time,
        data.failed,
        data.system,
        data.observed,
        data.failures,
        *data.covariates.values(),
    )
    return data.systems, actions, list(data.covariates), [array.tolist() for array in arrays]


@pytest.mark.parametrize("seed", range(12))
def test_histories_read_back_equal(seed, tmp_path):
    data = awkward_histories(seed)
    data.to_csv(tmp_path / "out.csv")
    again = jrp.read(tmp_path / "out.csv", covariates=["site", "age"])
    assert described(again) == described(data)
    np.testing.assert_allclose(again.gap, data.gap, rtol=1e-15)


@pytest.mark.parametrize("name", jrp.datasets.names())
def test_bundled_data_read_back_equal(name, tmp_path):
    data = jrp.datasets.load(name)
    data.to_csv(tmp_path / "out.csv")
    assert described(jrp.read(tmp_path / "out.csv"))[1:] == described(data)[1:]


def test_formulas_stay_text_and_numbers_stay_numbers():
    names = pd.Index(["=1+1", " @x", "a;=2", "plain"], name="+name")
    stream = io.StringIO()
    write_csv(pd.DataFrame({"value": [-0.1 - 0.2, 1, 2, 3]}, index=names), stream)
    cells = list(csv.reader(io.StringIO(stream.getvalue())))
    assert [row[0] for row in cells] == ["'+name", "'=1+1", "' @x", "a;=2", "plain"]
    assert '"a;=2"' in stream.getvalue()
    assert float(cells[1][1]) == -0.1 - 0.2


def test_a_refusal_keeps_the_old_file(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("old")
    with pytest.raises(jrp.DataError, match="same label"):
        jrp.datasets.load("boeing_three").select([0, 0]).to_csv(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
