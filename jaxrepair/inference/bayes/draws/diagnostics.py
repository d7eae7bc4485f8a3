"""Whether chains can be trusted: the rank-based R-hat and ESS of Vehtari et al. (2021)."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxrepair._display import counted, listing, number

_Chains = Float[np.ndarray, "chains draws"]
LEAST_DRAWS = 8
_WORST_R_HAT = 1.01
_LEAST_ESS = 400


class Mixing(NamedTuple):
    """R-hat, and the effective sample sizes of the bulk and of the 5% tails."""

    r_hat: float
    ess: float
    ess_tail: float


def mixing(draws: _Chains) -> Mixing:
    half = draws.shape[1] // 2
    halves = np.concatenate([draws[:, :half], draws[:, -half:]])
    bulk, folded = _normal_scores(halves), _normal_scores(np.abs(halves - np.median(halves)))
    tails = (_ess((halves <= edge) * 1.0) for edge in np.quantile(draws, [0.05, 0.95]))
    return Mixing(max(_r_hat(bulk), _r_hat(folded)), _ess(bulk), min(tails))


def _normal_scores(draws: _Chains) -> _Chains:
    from scipy.special import ndtri

    _, position, ties = np.unique(draws, return_inverse=True, return_counts=True)
    ranks = np.cumsum(ties) - (ties - 1) / 2
    return ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))[position].reshape(draws.shape)


def _variances(draws: _Chains) -> tuple[float, float]:
    """The variance within chains, and the estimate of the whole that counts their differences."""
    within, length = draws.var(axis=1, ddof=1).mean(), draws.shape[1]
    return float(within), float(within * (length - 1) / length + draws.mean(axis=1).var(ddof=1))


def _r_hat(draws: _Chains) -> float:
    within, whole = _variances(draws)
    return math.sqrt(whole / within) if within > 0 else math.inf


def _ess(draws: _Chains) -> float:
    (within, whole), length = _variances(draws), draws.shape[1]
    if whole == 0:
        return 1.0
    spectrum = np.fft.rfft(draws - draws.mean(axis=1, keepdims=True), 2 * length)
    covariance = np.fft.irfft(np.mean(np.abs(spectrum) ** 2, axis=0))[:length] / length
    correlation = np.append(1.0, 1 - (within - covariance[1:]) / whole)
    # Geyer's rule: true sums of neighbouring correlations are positive and falling.
    pairs = correlation[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.maximum(np.minimum.accumulate(pairs), 0).sum() - 1
    return float(draws.size / max(time, 1 / math.log10(draws.size)))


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
            if worst > 1.1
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
