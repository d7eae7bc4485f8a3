"""Dates stay those of the calendar where the time is operating time."""

import numpy as np
import pandas as pd
import pytest

import jaxrepair as jrp
from jaxrepair.inference.backtests.origins import Origins

DATES = pd.date_range("2024-01-11", periods=12, freq="20D")
LOG = {"system": list("ab") * 6, "date": DATES, "Days down": [10, 2] * 6}


@pytest.mark.parametrize("end", ["2024-12-31", None])
def test_a_forecast_counts_from_the_end_of_the_log(end):
    data = jrp.read(LOG, columns={"downtime": "Days down"}, start="2024-01-01", end=end)
    found = jrp.forecast(jrp.VirtualAge(jrp.Weibull(30.0, 1.0), jrp.Perfect()), data, next=1).next
    now = pd.Timestamp(end) if end else DATES[-1] + pd.Timedelta(days=2)
    waits = (pd.to_datetime(found["median_date"]) - now) / pd.Timedelta(days=1)
    np.testing.assert_allclose(waits, found["median"] - found["now"], atol=1e-3)


def test_a_backtest_cuts_the_log_on_the_dates_of_failures():
    data = jrp.read(LOG, columns={"downtime": "Days down"}, start="2024-01-01", end="2024-12-31")
    origins = Origins.of(data, 8, None)
    assert pd.to_datetime(origins.dates()).tolist() == DATES[7:].tolist()
    # On day 150 the first system has stood for 40 days, and the second for 6.
    assert origins.known(0).end.tolist() == pytest.approx([110, 144])
