import dataclasses

import numpy as np
import pytest

import jaxrepair as jrp


@pytest.fixture(scope="session")
def truth():
    return jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.KijimaII(0.5))


@pytest.fixture(scope="session")
def booked():
    """Gives every order a gamma duration and a lognormal cost, which are lower for a PM."""

    def book(data, seed=0, sigma=1.0):
        stream, orders = np.random.default_rng(seed), data.action >= 0
        downtime = stream.gamma(2.0, np.where(data.failed, 5.0, 1.0))
        cost = stream.lognormal(np.where(data.failed, 7.0, 6.0), sigma)
        return dataclasses.replace(
            data,
            downtime=np.where(orders, downtime, np.nan),
            still_down=np.zeros(data.num_rows, bool),
            cost=np.where(orders, cost, np.nan),
        )

    return book


@pytest.fixture(scope="session")
def log(truth, booked):
    policy = jrp.policies.Periodic(140.0)
    return booked(jrp.simulate(truth, systems=4, until=900.0, policy=policy, seed=1))


@pytest.fixture(scope="session")
def fitted(log):
    return jrp.fit("kijima2", log)


@pytest.fixture(scope="session")
def outcomes():
    def shares_of(data, horizon):
        """For each system, the share of the horizon that it ran, and whether it runs at its end."""
        lengths = np.nan_to_num(data.downtime)
        before = np.cumsum(lengths) - lengths
        start = data.time + before - before[data.offsets[:-1]][data.system]
        down = np.minimum(start + lengths, horizon) - np.minimum(start, horizon)
        standing = (start <= horizon) & (horizon < start + lengths)
        return 1 - np.bincount(data.system, down) / horizon, 1 - np.bincount(data.system, standing)

    return shares_of
