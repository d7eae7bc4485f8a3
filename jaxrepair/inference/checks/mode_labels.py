"""Whether the parts of a machine fail in ways of their own, or just share out its failures."""

import math
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float

from jaxrepair._compiling import compiled
from jaxrepair._precision import float64
from jaxrepair.data.ties import untied
from jaxrepair.inference.averaging.mode_averages import ModeAverage
from jaxrepair.inference.mle.by_mode import modes_of_failures
from jaxrepair.models.dynamics.competing import Competing
from jaxrepair.models.dynamics.rows import Rows
from jaxrepair.models.modes.process import Modes
from jaxrepair.models.processes import bind, rows_for
from jaxrepair.theory.counts.mean_routes import QUICK_TO_COMPILE

# In log-likelihood, after the price of the parameters: odds of twenty to one.
CLEAR_GAIN = 3.0
# A burst of the whole machine passes in each part's model for one of its own, which overstates
# the differences. So the models may be believed only in part.
_TRUSTS = (0.25, 0.5, 0.75, 1.0)


@float64
def gain_from_modes(average: ModeAverage) -> float:
    """How much better than constant shares the modes' own pasts tell which one fails.

    It takes the times of the failures as given. The whole likelihood would not do, since failures
    that come in bursts across all parts favour a pooled model whatever the parts are like.
    """
    data, likeliest = untied(average.data), {x: y.members[0] for x, y in average.modes.items()}
    model = Modes({mode: each.form.model_at(each.medians) for mode, each in likeliest.items()})
    dynamics: Any = bind(model, data.actions, data.preventive)
    logs = np.asarray(_log_shares(dynamics, rows_for(model, data).padded()))
    failing = modes_of_failures(data, model.modes)
    # Of parts that fail at once, none came first.
    tied = (average.data.gap == 0) & ~data.first
    rows = np.flatnonzero((failing >= 0) & ~tied & ~np.roll(tied & (failing >= 0), -1))
    if not rows.size:
        return 0.0
    counts = np.bincount(failing[rows], minlength=len(model.modes))
    constant = np.log(np.maximum(counts, 0.5))

    def loglik(trust: float) -> float:
        scores = trust * logs[rows] + (1 - trust) * constant
        own = scores[np.arange(rows.size), failing[rows]]
        return float(np.sum(own - np.logaddexp.reduce(scores, axis=1)))

    # Akaike's price of what each mode has beyond a rate, and that of looking among so many.
    price = sum(len(each.fit.free) - 1 for each in likeliest.values()) + math.log(len(likeliest))
    return max(map(loglik, _TRUSTS)) - loglik(0.0) - price


@compiled(cpu_options=QUICK_TO_COMPILE)
def _log_shares(dynamics: Competing, rows: Rows) -> Float[Array, "rows modes"]:
    logs = dynamics.log_intensities(dynamics.states(rows)[0], rows.gap, rows.covariates)
    return jax.nn.log_softmax(logs.clip(-700, 700))
