"""The vectorised logarithms, against mpmath."""

import jax
import mpmath
import numpy as np
import pytest

from jaxrepair.models.logarithms import log, log1p

pytestmark = pytest.mark.usefixtures("x64")
RANDOM = np.random.default_rng(0)
WIDE = np.exp(RANDOM.uniform(-700, 700, 300))
SMALL = RANDOM.choice([-1, 1], 600) * np.exp(RANDOM.uniform(-45, 0, 600))


@pytest.mark.parametrize(
    ("ours", "exact", "points"),
    [(log, mpmath.log, np.append(WIDE, 1 + SMALL)), (log1p, mpmath.log1p, np.append(WIDE, SMALL))],
)
def test_values_to_a_few_units_in_the_last_place(ours, exact, points):
    with mpmath.workdps(40):
        expected = [float(exact(mpmath.mpf(x))) for x in points]
    np.testing.assert_allclose(ours(points), expected, rtol=6e-16, atol=0)


def test_edges():
    edges = np.array([0.0, -0.0, np.inf, -1.0, -np.inf, np.nan, 1.0])
    expected = [-np.inf, -np.inf, np.inf, np.nan, np.nan, np.nan, 0.0]
    np.testing.assert_array_equal(log(edges), expected)
    np.testing.assert_array_equal(log1p(edges - 1), expected)


def test_two_derivatives_in_either_mode():
    x = np.array([1e-8, 0.5, 3.0])
    for ours, shift in ((log, 0), (log1p, 1)):
        hessian = jax.hessian(lambda x, ours=ours: ours(x).sum())(x)
        np.testing.assert_allclose(np.diagonal(hessian), -1 / (x + shift) ** 2, rtol=1e-14)
