"""Groups of assets: joint maxima against SciPy, and the test's size by simulation."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import optimize, stats

import jaxrepair as jrp
from jaxrepair.report import plots

END = 100.0


def fleet(scales, sizes, *, shape=2.0, q=1.0, spread=0.0, seed=0):
    """Kijima II by inversion, with a gamma factor of variance `spread` on each system's hazard."""
    draw, rows = np.random.default_rng(seed), []
    for group, scale, size in zip("ABCD", scales, sizes, strict=False):
        for index in range(size):
            risk, time, age = draw.gamma(1 / spread, spread) if spread else 1.0, 0.0, 0.0
            while True:
                gap = (
                    scale * ((age / scale) ** shape + draw.exponential() / risk) ** (1 / shape)
                    - age
                )
                time, age = time + gap, q * (age + gap)
                rows.append(
                    (f"{group}{index}", min(time, END), "cm" if time < END else "end", group)
                )
                if time >= END:
                    break
    return pd.DataFrame(rows, columns=["system", "time", "event", "group"])


def slow_loglik(log, scale, shape, q):
    total, before, age = 0.0, 0.0, 0.0
    for time, event in zip(log["time"].tolist(), log["event"].tolist(), strict=True):
        reached = age + time - before
        total += (age / scale) ** shape - (reached / scale) ** shape
        before, age = (time, q * reached) if event == "cm" else (0.0, 0.0)
        if event == "cm":
            total += np.log(shape / scale) + (shape - 1) * np.log(reached / scale)
    return total


@pytest.mark.parametrize("shared", [("shape",), ("q",), ("shape", "q")])
def test_shared_parameters_are_a_joint_maximum(shared):
    log = fleet([15, 25], [5, 5], shape=3.0, q=0.5)
    found = jrp.compare_groups("kijima2", jrp.read(log), shared=shared, draws=19)
    names = ("scale", "shape", "q")
    slots = list(dict.fromkeys((x, None if x in shared else g) for g in "AB" for x in names))
    parts = {group: log[log["group"] == group] for group in "AB"}

    def loglik(values):
        at = dict(zip(slots, values, strict=True))
        return sum(
            slow_loglik(part, *(at[x, None if x in shared else g] for x in names))
            for g, part in parts.items()
        )

    start = [{"scale": 20, "shape": 2.5, "q": 0.4}[name] for name, _ in slots]
    bounds = [(0.01, 1 if name == "q" else None) for name, _ in slots]
    best = optimize.minimize(lambda x: -loglik(x), start, bounds=bounds, options={"ftol": 1e-14})
    steps = np.diag(1e-3 * best.x)
    hessian = [
        [
            sum(a * b * loglik(best.x + a * one + b * other) for a in (-1, 1) for b in (-1, 1))
            / (4 * one.sum() * other.sum())
            for other in steps
        ]
        for one in steps
    ]
    errors = np.sqrt(np.diagonal(np.linalg.inv(-np.array(hessian))))
    assert found.loglik == pytest.approx(-best.fun, abs=1e-6)
    for (name, group), value, error in zip(slots, best.x, errors, strict=True):
        assert found.fits[group or "B"].params[name] == pytest.approx(value, abs=2e-3 * error)
        assert found.se[group or "B"][name] == pytest.approx(error, rel=5e-3)
    assert found.test.statistic == pytest.approx(2 * (-best.fun - found.pooled.loglik), abs=1e-5)
    assert found.test.df == 3 - len(shared)


def test_a_shared_value_on_its_bound_has_no_error():
    data = jrp.read(fleet([30, 45], [4, 4], shape=3.0, q=0.0, seed=1))
    found, renewal = (
        jrp.compare_groups("kijima2", data, shared="q", draws=19),
        jrp.compare_groups("renewal", data, draws=19),
    )
    assert found.fits["A"].params["q"] == 0 and np.isnan(found.se["A"]["q"])
    assert found.loglik == pytest.approx(renewal.loglik, abs=1e-6)
    assert found.se["A"]["shape"] == pytest.approx(renewal.se["A"]["shape"], rel=1e-3)
    assert any("on its bound" in warning for warning in found.warnings)


def test_a_small_fleet_is_tested_against_every_division():
    data = jrp.read(fleet([20, 30], [4, 4], shape=1.0, seed=3))
    counts = np.add.reduceat(data.failures, data.offsets[:-1])
    gaps = [
        abs(2 * counts[list(x)].sum() - counts.sum()) for x in itertools.combinations(range(8), 4)
    ]
    found = jrp.compare_groups("hpp", data)
    assert found.test.p_value == pytest.approx(np.mean(np.array(gaps) >= gaps[0]))
    assert "all 35 divisions" in found.test.method
    sums = np.array([counts[:4].sum(), counts[4:].sum()])
    assert found.test.statistic == pytest.approx(2 * sums @ np.log(sums / sums.mean()))


def test_unlike_systems_are_no_difference_between_groups():
    found = [
        jrp.compare_groups(
            "nhpp", jrp.read(fleet([40, 40], [6, 6], spread=0.6, seed=seed)), draws=19
        )
        for seed in range(40)
    ]
    assert np.mean([stats.chi2.sf(x.test.statistic, 2) < 0.05 for x in found]) > 0.15
    assert sum(x.differ for x in found) <= stats.binom.ppf(0.99, 40, 0.05)
    missed = sum(x.difference["lower"].iloc[-1] * x.difference["upper"].iloc[-1] > 0 for x in found)
    assert missed <= stats.binom.ppf(0.99, 40, 0.05)


def test_the_last_difference_is_welchs_interval():
    data = jrp.read(fleet([25, 45], [7, 5], spread=0.1))
    counts = np.add.reduceat(data.failures, data.offsets[:-1])
    found = jrp.compare_groups(jrp.fit("nhpp", data))
    wanted = stats.ttest_ind(counts[7:], counts[:7], equal_var=False).confidence_interval()
    assert (found.reference, found.differ) == ("A", True)
    assert found.difference.iloc[-1][["lower", "upper"]].tolist() == pytest.approx(list(wanted))


def test_a_difference_between_groups_of_unlike_ages_is_qualified():
    log = fleet([12, 12], [6, 6])
    log = log[(log["group"] == "A") | (log["time"] < 50)]
    found = jrp.compare_groups("hpp", jrp.read(log, end=50))
    assert found.differ and "different ages" in found.test.conclusion


def test_too_few_systems_settle_nothing():
    found = jrp.compare_groups("nhpp", jrp.read(fleet([15, 60], [1, 2])))
    assert not found.differ and "cannot be told" in found.test.conclusion
    assert found.difference.empty and "no band" in found.warnings[-1]


def test_groups_with_no_failures_no_maximum_or_no_name():
    others = [("c", END, "end", "C"), ("d", 7.0, "cm", "D"), ("e", 9.0, "end", None)]
    log = fleet([25, 30], [3, 3])
    log = pd.concat([log, pd.DataFrame(others, columns=log.columns)])
    found = jrp.compare_groups("nhpp", jrp.read(log, end="own"), draws=19)
    assert found.to_frame()["status"].tolist()[2:] == ["no failures", "unbounded"]
    assert (found.pooled.data.num_systems, found.test.df) == (7, 4)
    assert found.warnings[:2] == (
        "Left out 1 system with no group.",
        "The test leaves out D, for lack of a maximum.",
    )


@pytest.mark.parametrize(
    ("sizes", "options", "problem"),
    [
        ([2], {}, "needs two groups"),
        ([2, 2], {"shared": "q"}, "no parameter q"),
        ([2, 2], {"shared": ["Shape", "scale"]}, "Share fewer"),
        ([2, 2], {"shared": "shape", "fixed": {"shape": 2}}, "not estimated"),
        ([2, 2], {"draws": 3}, "at least 19"),
    ],
)
def test_bad_requests(sizes, options, problem):
    with pytest.raises(jrp.JaxrepairError, match=problem):
        jrp.compare_groups("nhpp", jrp.read(fleet([30, 30], sizes)), **options)


def test_the_plots_show_each_group():
    found = jrp.compare_groups("nhpp", jrp.read(fleet([25, 45, 30], [3, 4, 3])), draws=19)
    ax = plots.groups(found, ax=Figure().subplots())
    assert {line.get_label(): line.get_ydata()[-1] for line in ax.lines} == {
        name: curve.mcf[-1] for name, curve in found.mcf.items()
    }
    ax = plots.groups(found, difference=True, ax=Figure().subplots())
    assert [line.get_label() for line in ax.lines[:2]] == ["A", "C"]


def test_the_command(command, tmp_path):
    fleet([25, 45], [5, 5]).rename(columns={"group": "Hall"}).to_csv(path := tmp_path / "log.csv")
    code, _, errors = command("groups", path)
    assert code == 2 and "--group-column" in errors
    code, output, _ = command(
        "groups", path, "--group-column", "Hall", "--shared", "shape", "--json"
    )
    document = json.loads(output)
    assert (code, document["differ"], document["shared"]) == (0, True, ["shape"])
    assert len({each["shape"] for each in document["groups"]}) == 1
