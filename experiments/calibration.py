"""Simulation-based calibration: true values must rank uniformly among the posterior draws.

Each replica draws Kijima II parameters from the prior, a history from those, and then the
posterior. The log-likelihood is ranked too, since a sampler that ignored the data would still
give uniform ranks of the parameters.
"""

import functools
import sys
from concurrent.futures import Executor
from typing import Any

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

import jaxrepair as jrp
from experiments import harness

_MODEL = jrp.VirtualAge(jrp.Weibull(), jrp.KijimaII())
_QUANTITIES = ("scale", "shape", "q", "loglik")
_REPLICAS_PER_STEP = 250


@jax.jit
def _logliks(values: dict[str, jax.Array], data: jrp.Histories) -> jax.Array:
    return jax.vmap(lambda each: _MODEL.with_params(each).log_prob(data))(values)


def replica(
    seed: int, *, priors: dict[str, list], events: int, kept: int, sampler: dict[str, int]
) -> dict[str, Any]:
    with harness.enable_x64(True):
        prior = {name: getattr(dist, kind)(*numbers) for name, (kind, *numbers) in priors.items()}
        *keys, of_data = jax.random.split(jax.random.key(seed), len(prior) + 1)
        truth = {
            name: float(prior[name].sample(key)) for name, key in zip(prior, keys, strict=True)
        }
        data = jrp.simulate(_MODEL.with_params(truth), events=events, seed=of_data)
        posterior = jrp.sample_posterior("kijima2", data, prior=prior, seed=seed, **sampler)
        chosen = np.arange(kept) * posterior.diverging.size // kept
        values = {x: np.append(truth[x], posterior.samples[x].ravel()[chosen]) for x in truth}
        values["loglik"] = np.asarray(_logliks(values, data))
    found = {name: int(np.sum(each[1:] < each[0])) for name, each in values.items()}
    return found | {"divergences": posterior.divergences, "ess": min(posterior.ess.values())}


def ranks(*, first: int, count: int, executor: Executor | None, **settings: Any) -> pd.DataFrame:
    spread = map if executor is None else executor.map
    return pd.DataFrame(spread(functools.partial(replica, **settings), range(first, first + count)))


def run(experiment: harness.Experiment) -> None:
    settings = experiment.settings
    total, kept, bins = settings["replicas"], settings["kept"], settings["bins"]
    if (kept + 1) % bins:
        raise harness.ExperimentError("Equal bins need kept + 1 to be a multiple of bins.")
    found = pd.concat(
        experiment.step(
            f"replicas from {done + 1}",
            ranks,
            first=experiment.seed * total + done,
            count=min(_REPLICAS_PER_STEP, total - done),
            executor=experiment.executor,
            sampler={key: settings[key] for key in ("chains", "warmup", "draws")},
            **{key: settings[key] for key in ("priors", "events", "kept")},
        )
        for done in range(0, total, _REPLICAS_PER_STEP)
    )
    experiment.table("ranks", found, show=False)

    figure, rows = Figure(figsize=(11, 2.8), layout="constrained"), []
    for name, axes in zip(_QUANTITIES, figure.subplots(1, 4, sharey=True), strict=True):
        counts = np.bincount(found[name] * bins // (kept + 1), minlength=bins)
        test, share = stats.chisquare(counts), (found[name] + 0.5) / (kept + 1)
        rows.append((name, test.statistic, bins - 1, test.pvalue, share.between(0.05, 0.95).mean()))
        axes.axhspan(*stats.binom.interval(0.99, total, 1 / bins), color="0.88")
        axes.stairs(counts, np.linspace(0, kept + 1, bins + 1), linewidth=1.5)
        axes.set(title=f"{name} (p = {test.pvalue:.2f})", xlabel="rank of the true value")
    figure.axes[0].set_ylabel("replicas (band: 99%)")
    columns = ["quantity", "statistic", "df", "p_value", "covered_by_90"]
    experiment.table("uniformity", pd.DataFrame(rows, columns=columns))
    health = {
        "replicas": total,
        "with_divergences": int(np.sum(found.divergences > 0)),
        "median_ess": found.ess.median(),
        "ess_under_kept": int(np.sum(found.ess < kept)),
    }
    experiment.table("sampler", pd.DataFrame([health]))
    experiment.figure("ranks", figure)


if __name__ == "__main__":
    sys.exit(harness.main("calibration", run))
