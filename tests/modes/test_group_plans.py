"""One calendar for several parts."""

import itertools
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import optimize

import jaxrepair as jrp
from jaxrepair import KijimaI, KijimaII, Minimal, Modes, VirtualAge, Weibull

FOUR = Modes(
    {
        "a": VirtualAge(Weibull(400.0, 2.5), KijimaI(1.0)),
        "b": VirtualAge(Weibull(900.0, 3.0), KijimaI(0.5)),
        "c": VirtualAge(Weibull(2500.0, 2.0), KijimaII(0.3)),
        "d": VirtualAge(Weibull(3000.0, 3.5), KijimaI(0.0)),
    }
)
COSTS = {
    "cost_pm": {"a": 1.0, "b": 2.0, "c": 4.0, "d": 6.0},
    "cost_failure": {"a": 12.0, "b": 15.0, "c": 25.0, "d": 30.0},
    "cost_setup": 3.0,
}


@pytest.fixture(scope="module")
def plan():
    return jrp.group_plan(FOUR, **COSTS)


def test_four_parts_match_the_reference(plan):
    assert plan.multiples == {"a": 1, "b": 2, "c": 5, "d": 7}
    assert (plan.period, plan.together_period) == pytest.approx((210.786, 358.072), rel=0.01)
    rates = plan.cost_rate, plan.separate_rate, plan.together_rate
    assert rates == pytest.approx((0.05228689, 0.06306481, 0.07415674), rel=1e-4)
    assert plan.savings["separate"] == pytest.approx(0.170902, abs=2e-4)
    assert "7th stop" in plan.summary()


def test_the_calendar_costs_what_it_says_in_the_simulator(plan):
    span = 70 * plan.period * (1 + 1e-9)
    log = jrp.simulate(FOUR, systems=250, until=span, policy=plan.policy, seed=2)
    done = log.action >= 0
    pm, failure = (np.array([*COSTS[key].values()]) for key in ("cost_pm", "cost_failure"))
    paid = np.where(log.failed, failure[log.mode], pm[log.mode]) * done
    rates = (np.bincount(log.system, paid) + 70 * 3.0) / span
    assert rates.mean() == pytest.approx(plan.cost_rate, abs=4 * rates.std() / 250**0.5)


def minimal(laws):
    return Modes({f"p{at}": VirtualAge(Weibull(*law), Minimal()) for at, law in enumerate(laws)})


def by_exhaustion(laws, pm, failure, setup, pm_time=0.0, repair_time=0.0):
    def rate(log_period, multiples):
        spans = np.exp(log_period) * np.array(multiples)
        paces = (spans / laws[:, 0]) ** laws[:, 1] / spans
        down = np.sum(pm_time / spans + repair_time * paces)
        return (setup / spans.min() + np.sum(pm / spans + failure * paces)) / (1 + down)

    every = (k for k in itertools.product(range(1, 10), repeat=len(laws)) if min(k) == 1)
    found = (optimize.minimize_scalar(rate, bounds=(0, 7), args=(k,)).fun for k in every)
    return min(found)


@pytest.mark.parametrize("seed", range(4))
def test_no_calendar_is_cheaper(seed):
    random = np.random.default_rng(seed)
    laws = np.column_stack([random.uniform(100, 500, 3), random.uniform(1.8, 4, 3)])
    setup = random.uniform(0, 5)
    times = {"pm_time": 2.0 * (seed % 2), "repair_time": 9.0 * (seed % 2)}
    plan = jrp.group_plan(minimal(laws), cost_pm=1.0, cost_failure=10.0, cost_setup=setup, **times)
    assert plan.cost_rate == pytest.approx(by_exhaustion(laws, 1, 10, setup, **times), rel=1e-5)


def test_a_part_that_does_not_wear_is_never_renewed():
    costs = {"cost_pm": 1.0, "cost_failure": 10.0, "cost_setup": 2.0}
    plan = jrp.group_plan(minimal([(100.0, 3.0), (50.0, 1.0)]), **costs)
    assert plan.multiples == {"p0": 1, "p1": None}
    assert plan.period == pytest.approx(100 * (3 / 20) ** (1 / 3), rel=1e-4)
    assert plan.cost_rate == pytest.approx(3 * 1.5 / plan.period + 10 / 50, rel=1e-6)
    assert "never" in plan.summary()
    assert jrp.group_plan(minimal([(100.0, 0.7), (50.0, 1.0)]), **costs).period is None


def test_one_discounted_part_has_the_ordinary_plan():
    # The value is that of relife 3.0.
    plan = jrp.group_plan(
        minimal([(40.0, 3.0)]), cost_pm=0.25, cost_setup=0.75, cost_failure=2.0, discount=0.04
    )
    assert (plan.period, plan.cost_rate) == pytest.approx((28.728173, 0.03737262), rel=1e-4)
    assert plan.present_value == pytest.approx(0.03737262 / 0.04, rel=1e-4)


def test_derivatives_match_finite_differences(x64):
    def planned(values):
        model = minimal([(values[0], 3.0), (400.0, values[1]), (values[2], 1.0)])
        found = jrp.group_plan(model, cost_pm=1.0, cost_failure=10.0, cost_setup=values[3])
        return jax.numpy.stack([found.period, found.cost_rate])

    at = np.array([100.0, 2.5, 300.0, 2.0])
    steps = np.diag(1e-4 * at)
    expected = np.transpose([(planned(at + x) - planned(at - x)) / (2 * x.sum()) for x in steps])
    expected[0, 2] = 0.0  # A part that is never renewed cannot move the period.
    assert np.asarray(jax.jit(jax.jacfwd(planned))(at)) == pytest.approx(expected, 2e-3, 1e-7)


def test_parts_that_act_on_each_other_and_wrong_costs_are_refused():
    with pytest.raises(jrp.ModelError, match="acts on more than one mode"):
        jrp.group_plan(Modes(FOUR.parts, acts_on="all"), **COSTS)
    with pytest.raises(jrp.ModelError, match="cost_pm has no value for b, c, d"):
        jrp.group_plan(FOUR, cost_pm={"a": 1.0}, cost_failure=5.0)
    with pytest.raises(jrp.ModelError, match="cost_pm names e"):
        jrp.group_plan(FOUR, cost_pm=COSTS["cost_pm"] | {"e": 1.0}, cost_failure=5.0)


def test_each_of_four_components_goes_at_39_days():
    data = jrp.read(Path(__file__).parents[1] / "data" / "cases" / "components.csv")
    plan = jrp.group_plan(jrp.fit("renewal", data, modes="own"), cost_pm=1.0, cost_failure=15.0)
    assert list(plan.periods.values()) == pytest.approx([39.3] * 4, rel=0.08)
    assert plan.saving_interval[0] < 0.75 < plan.saving_interval[1] + 0.02
    assert any("--modes own" in text for text in jrp.fit("renewal", data).warnings)
