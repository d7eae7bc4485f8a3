"""How often the large-sample law of the likelihood-ratio test rejects a true null at 5%.

This is what decides when `lrt` simulates the law instead.
"""

import sys
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import jaxrepair as jrp
from experiments import harness


def rejections(
    *, pair: dict[str, Any], shape: float, systems: int, failures: int, replicas: int, seed: int
) -> pd.DataFrame:
    truth = jrp.VirtualAge(jrp.Weibull(100.0, shape), jrp.KijimaII(pair["q"]))
    drawn = jrp.simulate(truth, systems=systems * replicas, events=failures // systems, seed=seed)
    ratios = []
    for chosen in np.arange(drawn.num_systems).reshape(replicas, systems):
        data = drawn.select(chosen)
        null, fit = (
            jrp.fit(pair["null"], data, fixed=pair.get("fixed")),
            jrp.fit(pair["fit"], data, q_max=pair.get("q_max")),
        )
        if null.has_maximum and fit.has_maximum:
            ratios.append(2 * (fit.loglik - null.loglik))
    # Every pair differs by one parameter. On a bound, half of the ratios are zero.
    critical = stats.chi2.isf(0.1 if pair["on_bound"] else 0.05, 1)
    return pd.DataFrame({"rejected": np.array(ratios) > critical})


def run(experiment: harness.Experiment) -> None:
    settings, rows = experiment.settings, []
    for pair in settings["pairs"]:
        name = f"{pair['null']}{' (fixed)' if 'fixed' in pair else ''} in {pair['fit']}"
        name += f" (q to {pair['q_max']})" if "q_max" in pair else ""
        for shape in pair["shapes"]:
            for systems, failures in settings["sizes"]:
                case = {"shape": shape, "systems": systems, "failures": failures}
                found = experiment.step(
                    f"{name}, shape {shape}, {failures} failures of {systems}",
                    rejections,
                    pair=pair,
                    replicas=settings["replicas"],
                    seed=experiment.seed * 1000 + len(rows),
                    **case,
                )
                rows.append({"pair": name, **case, "size": found.rejected.mean()})
    table = pd.DataFrame(rows).set_index(["pair", "shape", "systems", "failures"])["size"]
    wide = table.unstack(["systems", "failures"])
    experiment.table("sizes", wide.set_axis([f"{n} of {m}" for m, n in wide.columns], axis=1))


if __name__ == "__main__":
    sys.exit(harness.main("likelihood_ratio", run))
