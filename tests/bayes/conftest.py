import numpy as np
import pytest

import jaxrepair as jrp
from jaxrepair.inference.bayes.draws.diagnostics import mixing


@pytest.fixture(scope="session")
def transformers():
    return jrp.datasets.load("transformers")


@pytest.fixture(scope="session")
def kijima2(transformers):
    return jrp.sample_posterior("kijima2", transformers, draws=4000)


@pytest.fixture(scope="session")
def assert_follows():
    """Draws must match a density on a grid, at five quantiles, within four Monte Carlo errors."""

    def check(draws, grid, weights):
        cumulative = (np.cumsum(weights) - weights / 2) / weights.sum()
        for share in (0.05, 0.25, 0.5, 0.75, 0.95):
            below = (draws < np.interp(share, cumulative, grid)) * 1.0
            error = np.sqrt(share * (1 - share) / mixing(below).ess)
            assert below.mean() == pytest.approx(share, abs=4 * error)
        assert mixing(draws).ess > 1000

    return check


@pytest.fixture(scope="session")
def log_of():
    """Histories from (system, time, event) rows."""

    def build(rows, **options):
        import pandas as pd

        return jrp.read(pd.DataFrame(rows, columns=["system", "time", "event"]), **options)

    return build
