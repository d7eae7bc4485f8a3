"""Stocks of spares, against reference values, slow convolutions and the simulator."""

import dataclasses
import functools
import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import jaxrepair as jrp
from jaxrepair.cli.main import main
from jaxrepair.decisions.spares.demands import summed

# Scale 100 and shape 2.5. The fleet is (age after the last action, time since, systems), and the
# figures are the mean, variance, stock, P(enough), shortage and Poisson's stock. They come from an
# integral equation or from characteristics, solved apart from this package.
CASES = {
    "P1": (
        jrp.KijimaI(0.0), 250.0, [(0, 0, 20)],
        (48.188882552905966, 12.462034598295123, 54, 0.9609374447801925, 0.08038075230322404, 60),
    ),
    "P2": (
        jrp.KijimaII(0.5), 150.0, [(0, 0, 5), (40, 30, 10), (70, 60, 5)],
        (54.821290537735166, 18.028190839906113, 62, 0.9631766798820474, 0.08502987983389193, 67),
    ),
    "P3": (
        jrp.KijimaI(0.3), 100.0, [(0, 50, 6), (80, 20, 4)],
        (21.786665697728836, 13.705490104359262, 28, 0.9594344251885837, 0.09208683370861877, 30),
    ),
}  # fmt: skip


def model_with(rule, shape=2.5, **options):
    return jrp.VirtualAge(jrp.Weibull(100.0, shape), rule, **options)


def fleet_of(states, q):
    """One failure at age / q leaves that age under either rule."""
    systems = [(age, since) for age, since, count in states for _ in range(count)]
    rows = []
    for system, (age, since) in enumerate(systems):
        rows += [(system, age / q, "failure")] if age else []
        rows.append((system, (age and age / q) + since + 1e-12, "end"))
    return jrp.read(pd.DataFrame(rows, columns=["system", "time", "event"]))


def assert_agrees(found, totals):
    """With totals from `simulate`. `found` may be simulated too, from more futures."""
    error = np.sqrt(2 / totals.size)
    assert abs(found.mean - totals.mean()) < 4 * totals.std() * error
    assert found.variance == pytest.approx(totals.var(), rel=6 * error)
    spread = np.sqrt(found.probability * (1 - found.probability))
    assert abs(found.probability - np.mean(totals <= found.stock)) < 4 * spread * error


@pytest.mark.parametrize("name", CASES)
def test_reference_cases(name):
    rule, horizon, states, (mean, variance, stock, enough, shortage, poisson) = CASES[name]
    found = jrp.spares(model_with(rule), fleet_of(states, rule.q), horizon=horizon)
    assert (found.stock, found.poisson_stock, found.draws) == (stock, poisson, None)
    assert [found.mean, found.variance] == pytest.approx([mean, variance], rel=1e-5)
    assert [found.probability, found.shortage] == pytest.approx([enough, shortage], abs=1e-5)
    if name == "P1":
        new = jrp.spares(model_with(rule), horizon=horizon, systems=20)
        assert (new.stock, new.mean) == (stock, pytest.approx(mean, rel=1e-5))
        curve = new.coverage().set_index("stock")
        assert curve.probability[stock - 1] < 0.95 < curve.probability[stock]


@pytest.mark.parametrize("seed", range(6))
def test_a_sum_is_the_plain_convolution(seed):
    stream = np.random.default_rng(seed)
    laws = stream.dirichlet(np.full(7, 10.0 ** (seed % 3 - 1)), 1 + 8 * seed)
    copies, mean = stream.integers(1, 6, len(laws)), 3.0 * (seed % 2)
    each = [stats.poisson.pmf(np.arange(40), mean), *np.repeat(laws, copies, axis=0)]
    expected, found = functools.reduce(np.convolve, each), summed(laws, copies, mean)
    expected[found.amounts.astype(int)] -= found.probabilities
    assert np.abs(expected).max() < 1e-12


@pytest.mark.parametrize("mean", [1e6, 1e9])
def test_a_huge_demand_keeps_its_spread(mean):
    found = summed(np.ones((1, 1)), np.ones(1, int), mean).coarsened()
    assert (found.stock(0.95) - mean) / mean**0.5 == pytest.approx(1.645, abs=0.02)
    assert found.variance == pytest.approx(mean, rel=1e-3)


def test_minimal_repair_needs_poissons_stock_with_each_systems_covariate():
    data = fleet_of([(0, 50, 2), (0, 80, 1)], 1.0)
    data = dataclasses.replace(data, covariates={"load": np.array([0.0, 1.0, 1.0])})
    found = jrp.spares(model_with(jrp.Minimal(), effects={"load": 1.0}), data, horizon=100.0)
    mean = (1 + np.e) * (1.5**2.5 - 0.5**2.5) + np.e * (1.8**2.5 - 0.8**2.5)
    assert [found.mean, found.variance] == pytest.approx([mean, mean], rel=1e-9)
    assert found.stock == found.poisson_stock == stats.poisson.ppf(0.95, mean)


@pytest.mark.parametrize("shape", [2.5, 0.6])
def test_a_large_fleet_has_the_sum_of_its_parts(shape):
    model = model_with(jrp.KijimaII(0.5), shape)
    data = jrp.simulate(model, systems=400, until=250.0, seed=1)
    whole = jrp.spares(model, data, horizon=90.0)
    parts = [jrp.spares(model, data.select(x), horizon=90.0) for x in np.split(np.arange(400), 4)]
    assert whole.draws is None
    assert whole.mean == pytest.approx(sum(x.mean for x in parts), rel=1e-4)
    assert whole.variance == pytest.approx(sum(x.variance for x in parts), rel=1e-4)


def test_systems_share_the_uncertain_rate():
    # With 1/rate as the prior, 12 failures in 1,200 make the demand negative binomial.
    data = jrp.Histories.from_times([70.0, 150.0, 260.0], end=300.0).select([0] * 4)
    fit, law = jrp.fit("hpp", data), stats.nbinom(12, 1200 / (1200 + 4000))
    found = jrp.spares(fit, horizon=1000.0)
    assert found.stock == pytest.approx(law.ppf(0.95), abs=2)
    assert found.variance == pytest.approx(law.var(), rel=0.15)
    assert jrp.spares(fit, horizon=1000.0, plug_in=True).stock == stats.poisson.ppf(0.95, 40)


def test_the_grid_and_the_simulator_agree_on_an_uncertain_fleet():
    data = jrp.simulate(model_with(jrp.KijimaII(0.5)), systems=4, until=500.0, seed=2)
    fit = jrp.fit("kijima2", data)
    found = jrp.spares(fit, horizon=200.0)
    assert found.draws is None
    assert_agrees(found, jrp.forecast(fit, horizon=200.0, draws=1024).fleet_draws)


def test_planned_replacements_use_parts_and_a_service_does_not():
    model = jrp.VirtualAge(
        jrp.Weibull(100.0, 2.5),
        {"failure": jrp.KijimaI(0.4), "pm": jrp.Perfect(), "oil": jrp.KijimaII(0.8)},
    )
    policy = [jrp.policies.AtAge(90.0), jrp.policies.Periodic(70.0, action="oil")]
    asked = {"horizon": 300.0, "systems": 5, "policy": policy, "draws": 8192}
    found = jrp.spares(model, **asked)
    log = jrp.simulate(model, systems=10_000, until=300.0, policy=policy, seed=3)
    used = log.failed | (log.action == log.actions.index("pm"))
    assert_agrees(found, np.bincount(log.system // 5, used))
    assert found.planned == pytest.approx(np.sum(used & ~log.failed) / 2000, rel=0.02)
    oil = jrp.spares(model, replacements=["oil"], **asked)
    assert oil.planned == 5 * 4
    with pytest.raises(jrp.ModelError, match=r"names grease.*Choose among pm, oil"):
        jrp.spares(model, replacements=["grease"], **asked)


@pytest.mark.parametrize("linked", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_each_part_has_the_demand_that_the_simulator_gives(linked):
    rules = {"failure": jrp.KijimaII(0.2), "pm": jrp.Perfect()}
    belt = jrp.VirtualAge(
        jrp.Weibull(60.0, 3.5), rules | {"gear": jrp.Perfect()} if linked else rules
    )
    model = jrp.Modes({"gear": model_with(jrp.KijimaI(0.15)), "belt": belt})
    policy = [jrp.policies.Periodic(80.0, mode="belt")] if linked else []
    found = jrp.spares(model, horizon=200.0, systems=5, policy=policy, draws=8192)
    log = jrp.simulate(model, systems=10_000, until=200.0, policy=policy, seed=4)
    assert (found.draws is None) != linked
    totals = {x: np.bincount(log.system // 5, log.mode == log.modes.index(x)) for x in model.modes}
    for name, part in found.modes.items():
        assert_agrees(part, totals[name])
    assert [x.planned for x in found.modes.values()] == [0, 10 * linked]
    enough = np.all([totals[x] <= found.modes[x].stock for x in totals], axis=0)
    assert found.probability == pytest.approx(enough.mean(), abs=0.03)


@pytest.mark.slow
def test_an_average_by_part_counts_the_logs_replacements():
    model = jrp.Modes({"gear": model_with(jrp.KijimaI(0.5)), "belt": model_with(jrp.KijimaI(0.2))})
    policy = jrp.policies.Periodic(150.0, mode="belt")
    data = jrp.simulate(model, systems=4, until=800.0, policy=policy)
    found = jrp.spares(jrp.average("auto", data, modes="own"), horizon=330.0, draws=512)
    assert found.modes["gear"].planned == 0
    assert found.modes["belt"].planned == pytest.approx(4 * 2, abs=0.05)


@pytest.mark.parametrize(
    ("shape", "verdict", "planned"), [(3.0, "rising", 8), (1.0, "unsettled", 0)]
)
def test_under_an_average_a_pm_takes_a_spare_only_if_wear_is_shown(shape, verdict, planned):
    policy = jrp.policies.Periodic(150.0)
    data = jrp.simulate(model_with(jrp.KijimaII(0.5), shape), systems=4, until=800.0, policy=policy)
    # Its one model has a perfect PM, so only the verdict on wear can keep a PM from taking a part.
    average = jrp.average(["kijima2"], data)
    assert average.wear_verdict == verdict
    asked = {"horizon": 330.0, "policy": policy, "draws": 256}
    assert jrp.spares(average, **asked).planned == planned
    assert jrp.spares(average, replacements=["pm"], **asked).planned == 4 * 2


def test_the_plot_marks_the_stock_beside_poissons():
    found = jrp.spares(model_with(jrp.KijimaI(0.0)), horizon=250.0, systems=20)
    ax = jrp.plots.spares(found, ax=Figure().subplots())
    assert ax.get_legend_handles_labels()[1] == ["Stock: 54", "Poisson rule: 60"]
    with pytest.raises(jrp.ModelError, match="Leave it out"):
        jrp.plots.spares(found, mode="belt")


def test_retired_systems_need_none():
    model, data = model_with(jrp.KijimaI(0.3)), fleet_of([(0, 50, 6), (80, 20, 4), (9, 9, 2)], 0.3)
    found = jrp.spares(model, dataclasses.replace(data, retired=data.systems[10:]), horizon=100.0)
    assert (found.systems, found.stock) == (10, 28)
    assert "retired" in found.warnings[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [({"horizon": 0}, "horizon"), ({"level": 95}, "give 0.95"), ({"systems": 0}, "systems")],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(jrp.ModelError, match=message):
        jrp.spares(model_with(jrp.Minimal()), **{"horizon": 1.0} | options)


def test_the_command_gives_json(tmp_path, capsys):
    path = tmp_path / "log.csv"
    path.write_text("system,time,event\na,70,failure\na,150,failure\na,200,end\nb,200,end\n")
    options = ["--model", "hpp", "--horizon", "1000", "--plug-in", "--level", "0.9", "--json"]
    assert main(["spares", str(path), *options]) == 0
    document = json.loads(capsys.readouterr().out)
    assert (document["stock"], document["modes"]) == (stats.poisson.ppf(0.9, 10), [])
    assert document["mean"] == pytest.approx(10, rel=1e-5)
