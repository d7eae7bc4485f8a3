"""Arrays and modules as parameters: their names, and how they are set, held and bounded."""

import equinox as eqx
import jax
import numpy as np
import pytest
from open.open_models import Net, Steps, counts_and_times, small_net

import jaxrepair as jrp
from jaxrepair.inference.posing import make_space

EDGES = np.array([0.0, 1.0, 2.0])
MODEL = jrp.VirtualAge(Steps([0.0, 0.5, 1.0], EDGES), jrp.Minimal())


@pytest.fixture(scope="module")
def data():
    truth = jrp.VirtualAge(Steps([0.3, 1.2, 1.5], EDGES), jrp.Minimal())
    return jrp.simulate(truth, systems=12, until=3.0)


def test_step_rates_equal_their_closed_form(data):
    counts, times = counts_and_times(data, EDGES)
    fit = jrp.fit(MODEL, data)
    assert fit.status == "converged"
    assert fit.free == ("log_rates[0]", "log_rates[1]", "log_rates[2]")
    assert np.exp(fit.model.baseline.log_rates) == pytest.approx(counts / times, rel=1e-8)
    assert fit.covariance == pytest.approx(np.diag(1 / counts), abs=1e-7)
    assert fit.loglik == pytest.approx(np.sum(counts * np.log(counts / times) - counts))
    assert np.array_equal(fit.model.baseline.edges, EDGES)


def test_an_array_or_one_element_can_be_fixed_or_bounded(data):
    free = np.log(np.divide(*counts_and_times(data, EDGES)))
    one = jrp.fit(MODEL, data, fixed={"log_rates[1]": -1.0})
    assert one.model.baseline.log_rates == pytest.approx([free[0], -1.0, free[2]])
    whole = jrp.fit(MODEL, data, fixed={"log_rates": free})
    assert whole.free == ()
    assert whole.loglik == pytest.approx(jrp.fit(MODEL, data).loglik)
    capped = jrp.fit(MODEL, data, bounds={"log_rates": (None, 1.0), "log_rates[2]": (-5, 1.2)})
    assert free[0] < 1 < free[1] and free[2] > 1.2
    assert capped.model.baseline.log_rates == pytest.approx([free[0], 1.0, 1.2])
    assert capped.status == "boundary"


def test_with_params_takes_a_whole_or_a_part():
    steps = MODEL.baseline
    assert steps.params == {"log_rates[0]": 0.0, "log_rates[1]": 0.5, "log_rates[2]": 1.0}
    assert steps.with_params({"log_rates[1]": 7, "LOG_RATES": 2}).log_rates.tolist() == [2, 7, 2]
    with pytest.raises(jrp.ModelError, match=r"shape \(3,\), but was given \(2,\)"):
        steps.with_params({"log_rates": [1, 2]})
    with pytest.raises(jrp.ModelError, match="log_rates holds nan"):
        steps.with_params({"log_rates[0]": np.nan})
    both = jrp.DecisionDependent(steps).with_params({"log_rates[cm]": 3, "log_rates[cm,0]": 4})
    assert both.after_repair.log_rates.tolist() == [4, 3, 3]
    assert both.baseline.log_rates.tolist() == [0, 0.5, 1]

    net = Net(small_net())
    assert len(net.params) == 14
    assert net.params["net.layers[1].weight[1,2]"] == small_net().layers[1].weight[1, 2]
    blank = net.with_params({"net": 0, "net.layers[0].bias": [1, 2, 3]})
    assert sum(blank.params.values()) == 6
    assert blank.with_params({"net": small_net()}).params == net.params
    with pytest.raises(jrp.ModelError, match="not built like"):
        net.with_params({"net": eqx.nn.MLP(1, 2, 4, 1, key=jax.random.key(0))})


def test_an_array_in_the_place_of_one_number_is_a_batch(data):
    class Own(jrp.Baseline):
        plain: float = jrp.parameter(jrp.Constraint())
        defaulted: jax.Array = jrp.parameter(jrp.Constraint(), 1.0)
        table: jax.Array = jrp.parameter(jrp.Constraint(), np.zeros((1, 2)))

        def cumulative_hazard(self, age):
            return age

    assert list(Own([1, 2], [1, 2]).params) == ["plain", "defaulted", "table[0,0]", "table[0,1]"]
    batch = jrp.VirtualAge(jrp.Weibull([1.0, 2.0]), jrp.Minimal())
    assert batch.params["scale"].tolist() == [1, 2]
    with pytest.raises(jrp.ModelError, match="scale holds an array"):
        jrp.fit(batch, data)


def test_a_batch_of_maxima_names_elements_and_not_members(data, x64):
    def params(stacked):
        return jax.vmap(jrp.maximize, in_axes=(None, 0))(MODEL, stacked).params

    shapes = jax.eval_shape(params, data.stack())
    assert {name: x.shape for name, x in shapes.items()} == dict.fromkeys(MODEL.params, (12,))


def test_a_rule_may_hold_an_array(data):
    class TwoShares(jrp.AgeRule):
        shares: jax.Array = jrp.parameter(jrp.Constraint.interval())

        def age_after(self, age, gap):
            return self.shares[0] * age + self.shares[1] * gap

    own = jrp.VirtualAge(jrp.Weibull(1.0, 2.0), TwoShares([1.0, 0.3]))
    space = make_space(own, data, fixed={"shares[0]": 1.0})
    assert space.names == ("scale", "shape", "shares[1]")
    assert not space.model.structure(varying=space.names).is_kijima
    moved = space.model_at(np.array([2.0, 3.0, 0.6]))
    kijima = jrp.VirtualAge(jrp.Weibull(2.0, 3.0), jrp.KijimaI(0.6))
    assert moved.log_prob(data) == pytest.approx(kijima.log_prob(data))


def test_an_undeclared_module_is_named(data):
    class Forgotten(Steps):
        net: eqx.nn.MLP

    class Frozen(Steps):
        net: eqx.nn.MLP = jrp.parameter(jrp.Constraint(fitted=False))

    forgotten, frozen = (kind(np.zeros(3), EDGES, small_net()) for kind in (Forgotten, Frozen))
    with pytest.warns(jrp.JaxrepairWarning, match=r"model.baseline.net \(MLP\) holds 14") as caught:
        fit = jrp.fit("nhpp", data, baseline=forgotten)
    assert [str(each.message) for each in caught] == list(fit.warnings)
    assert jrp.fit("nhpp", data, baseline=frozen).warnings == ()
