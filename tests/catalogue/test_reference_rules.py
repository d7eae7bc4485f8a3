"""Log-likelihoods and gradients computed apart from this package, for the models of R's VAM.

repair_rules.json names baselines and rules as VAM does. Its parameters are the baseline's (in
rate form), then those of the rules for failure, pm and pm2.
"""

import dataclasses
import functools
import json
import math
import re
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxrepair as jrp
from jaxrepair.models.dynamics.likelihood import log_likelihood
from jaxrepair.models.processes import bind, rows_for

ROWS = json.loads(Path(__file__).with_name("repair_rules.json").read_text())
BASELINES = {"Weibull": jrp.Weibull, "LogLinear": jrp.LogLinear, "Weibull3": jrp.ShiftedWeibull}
LABELS = ("failure", "pm", "pm2")


def specs_of(row):
    specs = [row["failure"], *(row["pm"].split("+") if row["pm"] else [])]
    return dict(zip(LABELS, specs, strict=False))


def values_of(spec):
    return [float(x) for x in re.search(r"\(([^|)]*)", spec)[1].split(",") if x]


def rule_of(spec, values):
    name, settings = re.fullmatch(r"(\w+)\([^|]*\|?(.*)\)", spec).groups()
    settings = settings.split(",")
    if not values:
        return {"AGAN": jrp.Perfect, "AGAP": jrp.Rollback, "QAGAN": jrp.QuasiPerfect}[name]()
    if name.endswith("QR"):
        return jrp.Geometric(*values, settings[0] or "linear")
    memory = int(settings[-1]) if name.endswith("m") else math.inf if "Inf" in name else 1
    if name.startswith("ARA"):
        return jrp.ARA(*values, memory)
    return jrp.GeometricARA(ratio=values[0], rho=values[1], memory=memory, pace=settings[0])


def baseline_values(row):
    return [float(x) for x in row["parameters"][: 3 if row["baseline"] == "Weibull3" else 2]]


# One model that holds every rule, each under a label of its own, serves all rows of a baseline
# with one compilation. The data's actions are renamed to pick the rules.
EVERY_RULE = {
    f"{label} {spec}": values_of(spec) for row in ROWS for label, spec in specs_of(row).items()
}


@functools.partial(jax.jit, static_argnums=0)
def loglik_and_gradient(baseline, values, rows):
    def loglik(values):
        rules = {key: rule_of(key.split()[1], values[1][key]) for key in EVERY_RULE}
        model = jrp.VirtualAge(BASELINES[baseline].from_rate(*values[0]), rules)
        return log_likelihood(bind(model, list(rules), [False] * len(rules)), rows)

    return jax.value_and_grad(loglik)(values)


@pytest.fixture(scope="module")
def data_of(public_data):
    loaded = {}

    def load(name):
        if name not in loaded:
            options = {"planned": ["pm", "pm2"]} if name == "two_pm_kinds" else {}
            loaded[name] = public_data(name, **options)
        return loaded[name]

    return load


def name_of(row):
    return "-".join([row["data"], row["baseline"], *specs_of(row).values()])


def test_no_row_is_missing():
    assert len({name_of(row) for row in ROWS}) == 168


@pytest.mark.parametrize("row", ROWS, ids=name_of)
def test_loglik_and_gradient(row, data_of, x64):
    data, keys = data_of(row["data"]), {k: f"{k} {spec}" for k, spec in specs_of(row).items()}
    codes = np.array([*(list(EVERY_RULE).index(keys[label]) for label in data.actions), -1])
    data = dataclasses.replace(data, action=codes[data.action])
    rows = rows_for(jrp.VirtualAge(jrp.Weibull(), jrp.Minimal()), data).padded(512)
    values = (baseline_values(row), EVERY_RULE)
    assert values[0] + [x for key in keys.values() for x in EVERY_RULE[key]] == row["parameters"]

    loglik, (of_baseline, of_rules) = loglik_and_gradient(row["baseline"], values, rows)
    assert loglik == pytest.approx(row["loglik"], abs=1e-8, rel=0)
    if "gradient" in row:
        gradient = of_baseline + [x for key in keys.values() for x in of_rules[key]]
        np.testing.assert_allclose(gradient, row["gradient"], rtol=1e-8)


# A model of few rules carries a smaller state than the one above. Every 7th row takes in each
# rule for failures and each set of rules for PM.
@pytest.mark.parametrize("row", ROWS[::7], ids=name_of)
def test_loglik_of_the_model_as_a_user_builds_it(row, data_of):
    rules = {label: rule_of(spec, values_of(spec)) for label, spec in specs_of(row).items()}
    model = jrp.VirtualAge(BASELINES[row["baseline"]].from_rate(*baseline_values(row)), rules)
    assert model.log_prob(data_of(row["data"])) == pytest.approx(row["loglik"], abs=1e-8, rel=0)
