import json
import math

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import jaxrepair as jrp

# Oliveira (2010), Table 4: the p-value and df of each (null, alternative).
TABLE_4 = {
    (2, 1): (0.3051, 12), (3, 1): (0.3716, 12), (4, 1): (0.0472, 24), (5, 1): (0.0907, 13),
    (6, 1): (0.0089, 25), (4, 2): (0.0301, 12), (6, 2): (0.0036, 13), (4, 3): (0.0223, 12),
    (5, 3): (0.0072, 1), (6, 3): (0.0026, 13), (6, 4): (0.0044, 1), (6, 5): (0.0170, 12),
}  # fmt: skip


def log(*rows, **options):
    return jrp.read(pd.DataFrame(rows, columns=["system", "time", "event"]), **options)


def test_proschan_gives_oliveiras_tables(public_data):
    result = jrp.heterogeneity(public_data("proschan"))
    table = result.to_frame()
    logliks = [-1156.3871, -1163.3532, -1162.8697, -1174.7200, -1166.4797, -1178.7660]
    assert list(table["loglik"]) == pytest.approx(logliks, abs=1e-4)
    aic = [2364.774, 2354.706, 2353.739, 2353.440, 2358.959, 2359.532]
    bic = [2379.463, 2362.616, 2361.649, 2354.570, 2366.304, 2360.097]
    assert list(table["aic"]) == pytest.approx(aic, abs=1e-3)
    assert list(table["bic_by_systems"]) == pytest.approx(bic, abs=1e-3)
    assert {(x.null, x.alternative): (round(x.p_value, 4), x.df) for x in result.tests} == TABLE_4
    plain = result.scenarios[3].confint(transform=False)
    assert plain["shape"] == pytest.approx((1.0556, 1.3543), abs=1e-4)
    assert plain["scale"] == pytest.approx((103.73, 201.17), abs=1e-2)
    assert result.differ and "χ² tests alone choose 3, AIC 4 and BIC 4" in result.verdict


def slow_loglik(systems, shapes, scales):
    total = 0.0
    for index, rows in enumerate(systems):
        shape, scale, origin, before = shapes[index], scales[index], 0.0, 0.0
        for row in rows:
            end, start = (row["time"] - origin) / scale, (before - origin) / scale
            mean = (end**shape - start**shape) * (row["event"] != "start")
            count = row.get("count", 0)
            total += special.xlogy(count, mean) - mean - math.lgamma(count + 1)
            if row["event"] == "failure":
                total += math.log(shape / scale * end ** (shape - 1))
            origin, before = row["time"] if row["event"] == "pm" else origin, row["time"]
    return total


def as_counts(data):
    frame = data.to_frame().query("event == 'failure'")
    edges = np.linspace(0, data.end.max(), 5)
    rows = [
        (system, edge, count)
        for system, times in frame.groupby("system")["time"]
        for edge, count in zip(edges[1:], np.histogram(times, edges)[0], strict=True)
    ]
    return jrp.read(pd.DataFrame(rows, columns=["system", "time", "count"]))


@pytest.mark.parametrize("design", ["pm and late entry", "to a failure", "counts"])
def test_maxima_and_errors_match_a_dense_slow_likelihood(power_law_fleet, design):
    options = {
        "pm and late entry": {"until": 90.0, "pm": 25.0, "entry": [0.0, 8.0, 15.0]},
        "to a failure": {"failures": 9},
        "counts": {"until": 50.0},
    }[design]
    data = power_law_fleet(1, [1.3, 2.0, 1.6], [7.0, 10.0, 12.0], **options)
    data = as_counts(data) if design == "counts" else data
    systems = [rows.to_dict("records") for _, rows in data.to_frame().groupby("system")]
    for scenario in jrp.heterogeneity(data, draws=19).scenarios:
        names = list(scenario.confint())
        best = np.array([scenario.params[name] for name in names])

        def loglik(values, names=names):
            given = {"shape": 1.0} | dict(zip(names, values, strict=True))
            shapes, scales = (
                [given.get(f"{field}[{label}]", given.get(field)) for label in data.systems]
                for field in ("shape", "scale")
            )
            return slow_loglik(systems, shapes, scales)

        assert scenario.status == "converged" and scenario.num_parameters == len(names)
        assert loglik(best) == pytest.approx(scenario.loglik, abs=1e-9)
        steps = np.diag(1e-4 * best)
        slope = np.array([loglik(best + h) - loglik(best - h) for h in steps]) / (2e-4 * best)
        hessian = [
            [
                sum(s * t * loglik(best + s * h + t * k) for s in (-1, 1) for t in (-1, 1))
                for k in steps
            ]
            for h in steps
        ] / np.outer(2e-4 * best, 2e-4 * best)
        errors = np.sqrt(np.diagonal(np.linalg.inv(-hessian)))
        assert np.abs(slope * errors).max() < 1e-4
        assert [scenario.se[name] for name in names] == pytest.approx(errors, rel=1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_the_common_scale_is_the_global_maximum(power_law_fleet, seed):
    """Systems of two failures give its profile several peaks."""
    scales = np.random.default_rng(seed).lognormal(0, 1.5, 5)
    data = power_law_fleet(seed, 3.0, scales, failures=2)
    logs = np.log(data.time).reshape(5, 2)
    shapes = np.geomspace(1e-2, 1e4, 1500)[:, None, None]
    grid = np.sort(np.append(np.linspace(-8, 8, 400), logs[:, 1] - np.log(2) / 2 * np.diff(logs).T))
    ratio = logs[None, :, :, None] - grid
    terms = 2 * np.log(shapes) + shapes * ratio.sum(axis=2) - logs.sum(axis=1)[:, None]
    terms -= np.exp(np.minimum(shapes * ratio[:, :, 1], 50))
    brute = terms.max(axis=0).sum(axis=0).max()
    assert brute - 1e-9 <= jrp.heterogeneity(data, draws=19).scenarios[1].loglik < brute + 0.1


def test_systems_with_no_failure_are_named_and_still_count():
    rows = [("a", 2, "failure"), ("a", 7, "failure"), ("a", 9, "end"), ("quiet", 20, "end")]
    result = jrp.heterogeneity(log(*rows, ("b", 3, "failure"), ("b", 11, "end")))
    assert result.without_failures == ("quiet",) and "quiet" in result.warnings[0]
    statuses = ["unidentified", "failed", "boundary", "converged", "boundary", "converged"]
    assert [each.status for each in result.scenarios] == statuses
    assert result.scenarios[5].params["scale"] == pytest.approx(40 / 3)
    own = result.estimates(5).loc["quiet"]
    assert own["scale"] == math.inf
    assert math.exp(-20 / own["scale_lower"]) == pytest.approx(0.025)
    assert [math.isnan(x.p_value) for x in result.tests] == [
        2 in (x.null, x.alternative) for x in result.tests
    ]
    json.dumps(result.to_dict(), allow_nan=False)


def test_a_lone_last_failure_makes_only_own_shapes_unbounded():
    rows = [("a", 2, "failure"), ("a", 7, "failure"), ("lone", 3, "failure")]
    result = jrp.heterogeneity(log(*rows))
    assert [each.status for each in result.scenarios] == ["unbounded"] * 2 + ["converged"] * 4
    assert "system lone grows without limit" in " ".join(result.warnings)
    assert "too few failures to compare how they age" in result.verdict


def test_what_is_left_out_is_named():
    rows = [("a", 0, "failure"), ("a", 7, "failure"), ("a", 9, "end"), ("b", 3, "failure")]
    rows += [("b", 5, "end"), ("unseen", 4, "start"), ("unseen", 4, "end")]
    result = jrp.heterogeneity(log(*rows))
    assert "System unseen" in result.warnings[0] and "age zero" in result.warnings[1]
    assert result.scenarios[5].params["scale"] == pytest.approx(7.0)


def test_a_shape_that_falls_to_zero_after_late_entry_is_on_its_bound():
    rows = [("a", 10, "start"), ("a", 11, "failure"), ("a", 90, "end")]
    data = log(*rows, ("b", 3, "failure"), ("b", 8, "end"))
    first = jrp.heterogeneity(data).scenarios[0]
    other = optimize.minimize_scalar(
        lambda shape: -math.log(shape / 3 * (3 / 8) ** shape) + 1, bounds=(0.1, 9)
    )
    assert (first.status, first.params["shape[a]"]) == ("boundary", 0.0)
    assert first.loglik == pytest.approx(-math.log(11 * math.log(9)) - 1 - other.fun, abs=1e-5)


@pytest.mark.parametrize("seed", range(40))
def test_any_small_fleet_gets_an_ordered_answer(power_law_fleet, seed):
    stream = np.random.default_rng(seed)
    size = stream.integers(2, 6)
    design = {"failures": int(stream.integers(1, 4))} if seed % 2 else {"until": 3.0}
    entry = stream.choice([0, 0.9], size) * (seed % 3 == 0)
    data = power_law_fleet(
        seed, stream.uniform(0.4, 4, size), 1.2, entry=entry, pm=[None, 1.5][seed % 5 < 2], **design
    )
    result = jrp.heterogeneity(data, draws=19)
    for test in result.tests:
        null, larger = (result.scenarios[n - 1] for n in (test.null, test.alternative))
        assert not (null.has_maximum and larger.has_maximum) or larger.loglik > null.loglik - 1e-5
    assert all(each.status == "converged" or each.warnings for each in result.scenarios)
    assert result.chosen.has_maximum or result.chosen.number == 1
    assert json.dumps(result.to_dict(), allow_nan=False) and result.verdict[:30] in repr(result)


def test_the_time_unit_changes_no_test(power_law_fleet):
    data = power_law_fleet(0, np.full(6, 2.5), 1.0, until=5.0, pm=2.0)
    one, other = (jrp.heterogeneity(data.with_times(data.time * unit)) for unit in (1e-6, 3e9))
    assert [x.p_value for x in one.tests] == pytest.approx([x.p_value for x in other.tests], 1e-6)
    assert one.verdict == other.verdict


@pytest.mark.parametrize(
    ("shapes", "scales", "chosen"),
    [([0.6, 2.0], [0.1, 2.0], 1), ([1.2, 2.0], 1.0, 2), (2.0, [1, 2], 3), (1.0, [0.1, 0.4], 5)],
)
def test_the_verdict_finds_clear_differences(power_law_fleet, shapes, scales, chosen):
    data = power_law_fleet(3, np.resize(shapes, 12), np.resize(scales, 12), until=9.0)
    result = jrp.heterogeneity(data, draws=199)
    assert result.chosen.number == chosen and result.verdict.startswith("The systems differ")


@pytest.mark.parametrize(
    "design", [{"failures": 3}, {"until": 3.0}, {"failures": 3, "pm": 1.5, "entry": 0.4}]
)
def test_simulated_p_values_are_uniform_on_like_systems(power_law_fleet, design):
    fleets, size = 60, 25
    whole = power_law_fleet(0, np.ones(fleets * size), 1.0, **design)
    results = [
        jrp.heterogeneity(whole.select(np.arange(size) + size * index), draws=19, seed=index)
        for index in range(fleets)
    ]
    for name in ("shapes", "rates", "trend"):
        found = [x.simulated_tests[name].p_value for x in results if name in x.simulated_tests]
        # Uniform on 0.05, 0.10, ..., 1 has the mean 0.525 and the deviation 0.288.
        assert abs(np.mean(found) - 0.525) < 3.5 * 0.288 / math.sqrt(len(found))


def test_a_large_like_fleet_is_not_said_to_differ_though_chi_square_rejects(power_law_fleet):
    result = jrp.heterogeneity(power_law_fleet(0, np.ones(2000), 1.0, failures=3), draws=39)
    assert max(x.p_value for x in result.tests if x.alternative == 1) < 1e-6
    assert result.chosen.number == 6 and "unreliable" in " ".join(result.warnings)
    assert "the 20 most clearly above" in result.summary() and len(result.systems()) == 2000


def test_a_large_fleet_stops_once_clear_unless_draws_are_given(power_law_fleet):
    data = power_law_fleet(1, np.full(300, 2.0), np.resize([1.0, 2.0], 300), until=5.0)
    early, full = jrp.heterogeneity(data), jrp.heterogeneity(data, draws=119)
    assert early.chosen.number == full.chosen.number == 3
    assert early.verdict.startswith("The systems differ in how often they fail (p ≤ 0.01)")
    assert early.simulated_tests["rates"].draws == 99
    assert [each.draws for each in full.simulated_tests.values()] == [119, 119, 119]


def test_the_command_gives_six_fits_and_twelve_tests(command):
    code, text, _ = command("heterogeneity", "boeing_three", "--json", "--level", "0.9")
    document = json.loads(text)
    keys = {"model", "params", "se", "loglik", "aic", "bic", "status", "warnings"}
    assert code == 0 and len(document["tests"]) == 12 and len(document["systems"]) == 3
    assert [keys <= set(each) for each in document["scenarios"]] == [True] * 6
    assert document["verdict"][:40] in command("heterogeneity", "boeing_three")[1]
    code, _, message = command("heterogeneity", "transformers")
    assert code == 2 and "--system-column" in message


def test_a_trend_that_cannot_be_tested_is_not_claimed():
    result = jrp.heterogeneity(log(("a", 9, "failure"), ("b", 4, "end")))
    assert result.scenarios[3].status == "unbounded" and result.chosen.number == 6
    assert "changes with age" not in result.verdict
