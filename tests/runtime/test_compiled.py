"""The decorator of compiled entry points, within one process."""

import json
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrepair as jrp
from jaxrepair._compiling import WIDE_VECTORS, compiled
from jaxrepair._descriptions import Indescribable, describe, rebuild
from jaxrepair.models.dynamics.rows import Rows
from jaxrepair.models.numerics import log1p_ratio


def test_arrays_are_traced_and_all_else_is_static():
    traced_with = []

    @compiled
    def power(x, exponent, *, label):
        traced_with.append((exponent, label))
        return {"value": x**exponent, "label": label}

    assert power(np.float32(2), 3, label="a") == {"value": 8, "label": "a"}
    assert power(jnp.float32(3), 3, label="a")["value"] == 27
    power(np.float32(2), 3.0, label="a")
    power(np.float32(2), 3, label="b")
    assert repr(traced_with) == repr([(3, "a"), (3.0, "a"), (3, "b")])


@pytest.mark.parametrize("options", [None, {**WIDE_VECTORS, "xla_no_such_option": True}])
def test_it_works_inside_the_callers_transformations(x64, options):
    cube = compiled(lambda x, power: x**power, cpu_options=options)
    assert cube(np.float64(2), 3) == 8
    assert jax.jit(jax.vmap(jax.grad(lambda x: cube(x, 3))))(np.array([1.0, 2.0])).tolist() == [
        3,
        12,
    ]
    assert jax.jit(lambda y: y * cube(np.float64(2), 3))(0.5) == 4


def test_a_layout_comes_back_from_its_description():
    rows = Rows(*[None] * len(Rows._fields))
    value = {"a": (1, 1.0, True, [None, "x"]), "b": rows, "c": jax.tree.structure([0, (0,)])}
    assert repr(rebuild(json.loads(json.dumps(describe(value))))) == repr(value)


def test_what_shapes_a_program_changes_its_description():
    def shape_of(model):
        return jax.tree.structure(model)

    values = [1, 1.0, True, (1,), [1], {"1": 1}, {1: 1}, log1p_ratio, jrp.Weibull, jrp.Gamma]
    values += map(shape_of, [jrp.ARA(0.5, 1), jrp.ARA(0.5, 2), jrp.ARI(0.5, 2)])
    assert len({json.dumps(describe(each)) for each in values}) == len(values)


class Pair(NamedTuple):
    left: int


class Own(jrp.Weibull):
    pass


class Disguised(jrp.Weibull):
    __module__, __qualname__ = jrp.Weibull.__module__, "Weibull"


@pytest.mark.parametrize(
    "value",
    [
        Pair(1),
        jax.tree.structure(Own(1.0, 2.0)),
        jax.tree.structure(Disguised(1.0, 2.0)),
        lambda: 1,
        jax.vmap(log1p_ratio),
        np.ones(2),
        object(),
    ],
)
def test_nothing_of_a_users_has_a_description(value):
    with pytest.raises(Indescribable):
        describe({"deep": [value]})


def test_a_description_reaches_nothing_outside_the_known_packages():
    with pytest.raises(Indescribable):
        rebuild(["fields", "subprocess:Popen", {}])
