"""How often two groups of assets are found to differ, on fleets whose truth is known."""

from typing import NamedTuple

import numpy as np
from scipy import stats

import jaxrepair as jrp
from experiments.benchmark.timing import Row

END, FAILURES, DRAWS = 100.0, 8.0, 39


class Design(NamedTuple):
    """A power law of shape 2, with a gamma frailty of variance `spread`.

    Attributes:
        rate, span: Those of the second group, as shares of the first's.
    """

    name: str
    sizes: tuple[int, int] = (6, 6)
    spread: float = 0.0
    rate: float = 1.0
    span: float = 1.0
    model: str = "nhpp"
    fleets: int = 300


DESIGNS = (
    Design("6 and 6, alike"),
    Design("6 and 6, unlike", spread=0.5),
    Design("5 and 15, unlike, the 15 observed half as long", (5, 15), 0.5, span=0.5),
    Design("the same under the wrong model", (5, 15), 0.5, span=0.5, model="hpp", fleets=100),
    Design("6 and 6, one group failing twice as often", rate=2.0, fleets=100),
)


def fleet(design: Design, seed: int) -> jrp.Histories:
    random = np.random.default_rng(seed)
    group = np.repeat([0, 1], design.sizes)
    span, rate = np.where(group, design.span, 1.0), np.where(group, design.rate, 1.0)
    if design.spread:
        rate = rate * random.gamma(1 / design.spread, design.spread, group.size)
    failing = np.repeat(np.arange(group.size), random.poisson(FAILURES * rate * span**2))
    system = np.append(failing, np.arange(group.size))
    share = np.append(np.sqrt(random.random(failing.size)), np.ones(group.size))
    event = np.where(np.arange(system.size) < failing.size, "failure", "end")
    time = END * span[system] * share
    return jrp.read({"system": system, "time": time, "event": event, "group": group[system]})


def run() -> list[Row]:
    rows = []
    for design in DESIGNS:
        found = [
            jrp.compare_groups(design.model, fleet(design, seed), draws=DRAWS, seed=seed)
            for seed in range(design.fleets)
        ]
        ours = sum(each.differ for each in found)
        usual = np.mean([stats.chi2.sf(x.test.statistic, x.test.df) <= 0.05 for x in found])
        last = [each.difference.iloc[-1] for each in found]
        holds = np.mean([band["lower"] <= 0 <= band["upper"] for band in last])
        is_null = design.rate == 1 and design.model == "nhpp"
        rows.append(
            Row(
                f"Groups found to differ in {design.fleets} fleets: {design.name}",
                f"{ours / design.fleets:.0%}; by chi-square {usual:.0%}; "
                f"the band holds zero in {holds:.0%}",
                "5%, but for chance" if is_null else "",
                bool(ours <= stats.binom.ppf(0.99, design.fleets, 0.05)) if is_null else None,
            )
        )
    return rows
