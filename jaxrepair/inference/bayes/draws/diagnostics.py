"""Whether chains can be trusted: the rank-based R-hat and ESS of Vehtari et al. (2021)."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxrepair._display import counted, listing, number

_Chains = Float[np.ndarray, "chains draws"]
LEAST_DRAWS = 8
# The limits that Vehtari et al. recommend.
_WORST_R_HAT, _LEAST_ESS = 1.01, 400
# Past the older, lax limit, chains are in different places, which more draws seldom mend.
_R_HAT_OF_MODES = 1.1


class Mixing(NamedTuple):
    """R-hat, and the effective sample sizes of the bulk and of the 5% tails."""

    r_hat: float
    ess: float
    ess_tail: float


def mixing(draws: _Chains) -> Mixing:
    # It takes a second to import, which only those who look at a posterior should pay.
    from arviz_stats.base import array_stats

    # R-hat compares chains, so a lone one is compared with itself.
    half = draws.shape[1] // 2
    chains = draws if len(draws) > 1 else np.concatenate([draws[:, :half], draws[:, -half:]])
    with np.errstate(divide="ignore", invalid="ignore"):
        r_hat = float(array_stats.rhat(chains))
        bulk = float(array_stats.ess(draws))
        tail = float(array_stats.ess(draws, method="tail", prob=(0.05, 0.95)))
    # Chains that never moved have no variance to compare, and are worth one draw.
    return Mixing(r_hat, bulk, tail) if np.ptp(draws) else Mixing(math.inf, 1.0, 1.0)


def complaints(
    draws: Mapping[str, _Chains], mixings: Mapping[str, Mixing], divergences: int
) -> list[str]:
    """What is wrong with a run, in plain words."""
    found = []
    if divergences:
        found.append(
            f"The sampler diverged in {counted(divergences, 'draw')}: there is a region that it "
            "could not explore, so the results may be biased. Give tighter priors, fix a "
            "parameter, or choose a simpler model."
        )
    by_r_hat = sorted(mixings, key=lambda name: -mixings[name].r_hat)
    if apart := [name for name in by_r_hat if mixings[name].r_hat > _WORST_R_HAT]:
        worst = mixings[apart[0]].r_hat
        medians = listing(map(number, np.median(draws[apart[0]], axis=1)))
        advice = (
            f"Their medians of {apart[0]} are {medians}. Do not rely on the results. Unless the "
            "run was short, the posterior has several modes, which these draws do not weigh: "
            "look at each with bounds=, or give tighter priors."
            if worst > _R_HAT_OF_MODES
            else "Ask for more draws (draws=, --draws)."
        )
        found.append(
            f"The chains disagree about {listing(apart, 4)}: R-hat is {worst:.3f}, and should be "
            f"under {_WORST_R_HAT}. {advice}"
        )
    least = {name: min(each.ess, each.ess_tail) for name, each in mixings.items()}
    if few := sorted((name for name in least if least[name] < _LEAST_ESS), key=least.__getitem__):
        found.append(
            f"The draws of {listing(few, 4)} are worth as few as {least[few[0]]:.0f} independent "
            f"ones, and intervals need {_LEAST_ESS}. Ask for more draws (draws=, --draws)."
        )
    return found
