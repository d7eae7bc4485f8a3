"""Fits of real data, against values computed separately with NumPy, SciPy and mpmath."""

import math

import pytest

import jaxrepair as jrp


def to_the_digits(text):
    """A number as printed; one written with no decimals is a bound, and is met exactly."""
    decimals = len(text.partition(".")[2])
    return pytest.approx(float(text), abs=10.0**-decimals if decimals else 0, rel=0)


def assert_fit(fit, loglik, **params):
    assert fit.loglik == pytest.approx(loglik, abs=1e-3)
    assert {name: fit.params[name] for name in params} == {
        name: to_the_digits(text) for name, text in params.items()
    }
    assert fit.model.log_prob(fit.data) == pytest.approx(fit.loglik, abs=1e-9)


FERREIRA = [
    ("transformers", "renewal", 1, -363.4257, "179.770 1.5885"),
    ("transformers", "nhpp", 1, -371.2575, "227.142 1.0890"),
    ("transformers", "kijima1", 1, -361.7747, "210.343 1.9102 0.00579"),
    ("transformers", "kijima2", 1, -361.5791, "273.109 2.3365 0.3805"),
    ("transformers", "mixed", 1, -360.5935, "282.53 2.519 0.238 0.449 0.589"),
    ("offshore", "renewal", 1, -312.2673, "14.395 0.7911"),
    ("offshore", "nhpp", 1, -310.6460, "2.3915 0.6942"),
    ("offshore", "kijima1", 1, -306.7368, "3.2990 0.5167 0.02415"),
    ("offshore", "kijima2", 1, -308.2456, "5.7421 0.5675 0.2992"),
    ("offshore", "kijima2", 1.5, -306.7031, "5.7710 0.9508 1.5"),
    ("offshore", "mixed", 1, -306.3388, "2.3505 0.4799 0.0792 1 0.845"),
    ("offshore", "mixed", 1.5, -306.3388, "2.3505 0.4799 0.0792 1 0.845"),
    ("windshield", "renewal", 1, 201.9327, "0.02813 0.8969"),
    ("windshield", "nhpp", 1, 206.1865, "0.11986 1.4653"),
    ("windshield", "kijima1", 1, 206.2241, "0.11077 1.4895 0.6619"),
    ("windshield", "mixed", 1, 206.2241, "0.11077 1.4895 0.6619 1 1"),
    ("windshield", "kijima2", 1, 206.1865, "0.11986 1.4653 1"),
    ("windshield", "kijima2", 1.5, 207.7995, "0.05778 1.0422 1.5"),
    ("windshield", "mixed", 1.5, 207.8638, "0.06631 1.0700 1.5 0.788 0"),
]


@pytest.mark.parametrize(("name", "model", "q_max", "loglik", "values"), FERREIRA)
def test_ferreira_tables(name, model, q_max, loglik, values):
    fit = jrp.fit(model, jrp.datasets.load(name), q_max=q_max)
    assert_fit(fit, loglik, **dict(zip(fit.params, values.split(), strict=True)))
    on_bound = {"0", "1", "1.5"} & set(values.split())
    assert fit.status == ("boundary" if on_bound else "converged")


@pytest.mark.parametrize(
    ("name", "model", "printed"),
    [
        ("transformers", "renewal", 52929.59),
        ("transformers", "nhpp", 23521.41),
        ("transformers", "kijima1", 21664.52),
        ("transformers", "kijima2", 22094.55),
        ("transformers", "mixed", 21436.53),
        ("offshore", "renewal", 49185.97),
        ("offshore", "nhpp", 13991.01),
        ("offshore", "kijima1", 18542.23),
        ("windshield", "renewal", 0.115),
        ("windshield", "nhpp", 0.0158),
        ("windshield", "kijima1", 0.0151),
    ],
)
def test_ferreira_mean_squared_errors(name, model, printed):
    assert jrp.fit(model, jrp.datasets.load(name)).mse() == pytest.approx(printed, rel=0.03)


def test_ferreira_band_from_new():
    fit = jrp.fit("mixed", jrp.datasets.load("transformers"))
    last = jrp.cumulative_time_band(fit, next=1).iloc[-1]
    assert last["k"] == 62
    # Four standard errors of 20,000 paths whose spread is 540.
    assert last["mean"] == pytest.approx(10144, abs=16)
    assert (last["lower"], last["upper"]) == pytest.approx((9092, 11213), abs=42)
    assert fit.model.next_gap(fit.data).age == pytest.approx(48.87, abs=0.005)


def test_zantek_comparison():
    models = ["renewal", "nhpp", "kijima2", "decision"]
    ranking = jrp.compare(models, jrp.datasets.load("boeing_7908"))
    assert [ranking[name].aic for name in models] == pytest.approx(
        [437.780, 437.590, 439.558, 432.168], abs=1e-3
    )
    assert ranking["kijima2"].params["q"] == to_the_digits("0.854")
    assert ranking.best.params["shape"] == to_the_digits("1.12762")
    assert ranking.best.model.baseline.rate == to_the_digits("0.0034765")


def test_zantek_test_of_minimal_repair():
    data = jrp.datasets.load("boeing_7908")
    test = jrp.minimal_repair_test(data)
    shape, rate = test.log_shape_ratio, test.log_rate_ratio
    found = [test.statistic, test.p_value, shape.estimate, shape.se, shape.p_value]
    found += [rate.estimate, rate.se, rate.p_value]
    expected = ["9.4216", "0.0090", "-0.9044", "0.4753", "0.057", "5.4929", "2.0306", "0.0068"]
    assert found == [to_the_digits(text) for text in expected]

    in_days = jrp.minimal_repair_test(data.with_times(data.time / 24))
    assert in_days.log_hazard_ratio.estimate == pytest.approx(test.log_hazard_ratio.estimate)
    assert in_days.log_rate_ratio.estimate != pytest.approx(rate.estimate, abs=1)
    assert "time unit" in test.summary()


@pytest.mark.parametrize(
    ("name", "model", "pm", "loglik", "params"),
    [
        ("growth_test_56", "kijima2", None, -165.2473, {"q": "0.93157", "shape": "0.89443"}),
        ("amc_car", "nhpp", None, -95.14712, {"shape": "1.62514"}),
        ("amc_car", "kijima1", None, -91.99591, {"q": "0.101878"}),
        ("amc_car", "kijima2", None, -92.67778, {}),
        ("offroad_engines", "kijima1", None, -2114.51567, {"shape": "2.53660", "q": "0.44443"}),
        (
            "offroad_engines",
            "kijima1",
            "kijima1",
            -2110.96493,
            {"q": "0.45631", "q[pm]": "0.10645"},
        ),
    ],
)
def test_other_real_data(public_data, name, model, pm, loglik, params):
    assert_fit(jrp.fit(model, public_data(name), pm=pm), loglik, **params)


def test_standard_errors_and_profile_interval_of_the_car(public_data):
    data = public_data("amc_car")
    assert jrp.fit("nhpp", data).se["shape"] == to_the_digits("0.38305")
    fit = jrp.fit("kijima1", data)
    assert fit.se["q"] == to_the_digits("0.04401")
    assert fit.confint("profile")["q"] == (to_the_digits("0.01674"), to_the_digits("0.30833"))


def test_time_truncated_power_law(public_data):
    data = public_data("nist_growth")
    closed_form = 10 / sum(math.log(1500 / time) for time in data.time[:-1])
    assert jrp.fit("nhpp", data).params["shape"] == pytest.approx(closed_form, rel=1e-9)
    assert closed_form == to_the_digits("0.537229")
