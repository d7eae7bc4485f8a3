"""The bundled data set `simulated_pumps`: a work-order export made from a known truth.

    python -m experiments.simulated_export            # write the bundled file again
    python -m experiments.simulated_export --check    # set what analyze finds beside the truth

The pumps are followed in plain Python, so that analysing them tests the library from outside.
"""

import argparse
import csv
import io
import math
import random
import statistics
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

import jaxrepair as jrp

BUNDLED = Path(__file__).resolve().parent.parent / "jaxrepair/data/bundled/simulated_pumps.csv"
SEED, PUMPS = 0, 12
FIRST_DAY, LAST_DAY = datetime(2019, 1, 1), datetime(2024, 12, 31)
TITLE = "SIMULATED work orders: these pumps do not exist"
HEADER = (
    "Order No", "Pump", "Installed", "Raised", "Order Type", "Component", "Downtime (h)",
    "Actual Cost",
)  # fmt: skip
# The standard deviations of the logarithms.
_SPREAD_OF_COSTS, _SPREAD_OF_HOURS = 0.2, 0.4
_DAYS_OF_INSTALLING, _DAYS_OF_DELAY, _SHARE_CANCELLED = 540, 20, 0.04


class Part(NamedTuple):
    """A Weibull life in days of running, the PM that it gets, and the means of its orders.

    Attributes:
        q: The share of the part's age that a repair leaves. A PM always makes it new.
        years: Between its PMs.
    """

    scale: float
    shape: float
    q: float
    years: int
    cost_pm: float
    cost_failure: float
    hours_pm: float
    hours_failure: float


PARTS = {
    "seal": Part(300.0, 3.0, 0.0, 1, 600.0, 4200.0, 4.0, 12.0),
    "bearing": Part(600.0, 2.5, 0.0, 2, 1100.0, 9500.0, 8.0, 24.0),
    "impeller": Part(700.0, 3.0, 0.5, 3, 3200.0, 11000.0, 12.0, 40.0),
    "sensor": Part(550.0, 1.0, 0.0, 1, 350.0, 500.0, 1.0, 3.0),
}


class Order(NamedTuple):
    raised: datetime
    pump: str
    installed: datetime
    code: str
    part: str
    hours: float | None = None
    cost: float | None = None


def truth() -> jrp.Modes:
    """The model that the pumps follow."""
    return jrp.Modes(
        {
            name: jrp.VirtualAge(
                jrp.Weibull(x.scale, x.shape), jrp.KijimaII(x.q) if x.q else jrp.Perfect()
            )
            for name, x in PARTS.items()
        }
    )


def _around(mean: float, spread: float, rng: random.Random) -> float:
    """A lognormal amount. Only `random()` is used, whose stream Python promises to keep."""
    normal = statistics.NormalDist().inv_cdf(rng.random())
    return mean * math.exp(spread * normal - spread**2 / 2)


def _days_to_failure(part: Part, age: float, rng: random.Random) -> float:
    worn = (age / part.scale) ** part.shape - math.log(1 - rng.random())
    return part.scale * worn ** (1 / part.shape) - age


def _orders_of(pump: str, rng: random.Random) -> Iterator[Order]:
    """A pump stops once a year, a little late, for the parts that are due. It ages only running."""
    installed = FIRST_DAY + timedelta(days=int(_DAYS_OF_INSTALLING * rng.random()))

    def stop_in(year: int) -> datetime:
        return installed + timedelta(days=365 * year + int(_DAYS_OF_DELAY * rng.random()), hours=7)

    def order(code: str, name: str, hours: float, cost: float) -> Order:
        hours, cost = _around(hours, _SPREAD_OF_HOURS, rng), _around(cost, _SPREAD_OF_COSTS, rng)
        return Order(now, pump, installed, code, name, round(hours, 1), round(cost))

    now, ages, year = installed, dict.fromkeys(PARTS, 0.0), 1
    stop = stop_in(year)
    while True:
        waits = {name: _days_to_failure(PARTS[name], age, rng) for name, age in ages.items()}
        name = min(waits, key=waits.__getitem__)
        until_stop = max((stop - now) / timedelta(days=1), 0.0)
        running = min(waits[name], until_stop)
        now += timedelta(minutes=round(running * 24 * 60))
        if now >= LAST_DAY:
            return
        ages = {each: age + running for each, age in ages.items()}
        if waits[name] < until_stop:
            done = [order("BRK", name, PARTS[name].hours_failure, PARTS[name].cost_failure)]
            ages[name] *= PARTS[name].q
        else:
            due = {name: part for name, part in PARTS.items() if year % part.years == 0}
            done = [order("SCH", name, x.hours_pm, x.cost_pm) for name, x in due.items()]
            ages |= dict.fromkeys(due, 0.0)
            year += 1
            stop = stop_in(year)
        yield from done
        if rng.random() < _SHARE_CANCELLED:
            yield done[0]._replace(code="CAN", hours=None, cost=None)
        now += timedelta(hours=max(each.hours or 0.0 for each in done))


def export(seed: int = SEED) -> str:
    """The text of the CSV file, with its orders in the sequence in which they were raised."""
    rng = random.Random(seed)
    orders = [x for number in range(PUMPS) for x in _orders_of(f"P-{101 + number}", rng)]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([[TITLE], HEADER])
    for number, x in enumerate(sorted(orders, key=lambda x: x.raised), 40001):
        dates = f"{x.installed:%Y-%m-%d}", f"{x.raised:%Y-%m-%d %H:%M}"
        writer.writerow([f"WO-{number}", x.pump, *dates, x.code, x.part, x.hours, x.cost])
    return text.getvalue()


def true_costs() -> dict[str, Any]:
    keys = "cost_pm", "cost_failure"
    return {key: {name: getattr(part, key) for name, part in PARTS.items()} for key in keys}


def true_cost_rate(name: str, period: float | None, span: float) -> float:
    """Of one part that is renewed at this period, or else runs to failure for `span` from new."""
    part, cycle = PARTS[name], period or span
    failures = float(jrp.mean_function(truth().parts[name], cycle))
    return (part.cost_failure * failures + (part.cost_pm if period else 0.0)) / cycle


def beside_the_truth(analysis: jrp.Analysis) -> pd.DataFrame:
    """By part, what an analysis found and advised, and what that is truly worth."""
    plan, best = analysis.group_plan, jrp.group_plan(truth(), **true_costs())
    rows = {
        name: {
            "wears": part.shape > 1,
            "verdict": analysis.modes[name]["wear"]["verdict"],
            "best period": best.periods[name],
            "advised period": plan.periods[name],
            "best cost rate": true_cost_rate(name, best.periods[name], plan.saving_span),
            "advised cost rate": true_cost_rate(name, plan.periods[name], plan.saving_span),
            "cost rate with no PM": true_cost_rate(name, None, plan.saving_span),
        }
        for name, part in PARTS.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index")


def main() -> None:
    parser = argparse.ArgumentParser(description="Write the bundled simulated work orders.")
    parser.add_argument("--check", action="store_true", help="compare analyze with the truth")
    if not parser.parse_args().check:
        BUNDLED.write_text(export(), encoding="utf-8", newline="")
        return
    analysis = jrp.analyze("simulated_pumps")
    table = beside_the_truth(analysis)
    rates = table.filter(like="cost rate").sum()
    print(table.round(2).to_string())
    print(
        f"The advice costs {rates.iloc[1] / rates.iloc[0] - 1:.1%} more than the best calendar, "
        f"and saves {1 - rates.iloc[1] / rates.iloc[2]:.1%} over no PM.\n"
        f"The analysis said: {analysis.conclusions['Plan']}"
    )


if __name__ == "__main__":
    main()
