"""Best maxima for frailty, ARI and the other baselines by brute force, in NumPy and SciPy alone.

Run this file to write `core/wider_maxima.json`, which spares the tests the minutes that it takes.
"""

import json
from pathlib import Path

import numpy as np
from scipy import optimize, signal, special

MAXIMA = Path(__file__).parent / "core" / "wider_maxima.json"
CASES_OF_A_KIND = 40
# The rule and the options of `fit`.
KINDS = {
    "frailty": ("kijima2", {"frailty": "gamma"}),
    "frailty-kijima1": ("kijima1", {"frailty": "gamma"}),
    "ari:1": ("ari:1", {}),
    "ari:inf": ("ari:inf", {}),
    "gamma": ("kijima2", {"baseline": "gamma"}),
    "lognormal": ("kijima1", {"baseline": "lognormal"}),
    "loglogistic": ("kijima2", {"baseline": "loglogistic"}),
    "loglinear": ("kijima1", {"baseline": "loglinear"}),
}


def cases(kind, count=CASES_OF_A_KIND, seed=11):
    """Gaps with a row for each system. They come from Weibull and Kijima, whatever is fitted."""
    rng = np.random.default_rng([seed, list(KINDS).index(kind)])
    for _ in range(count):
        fleet = kind.startswith("frailty")
        systems = rng.integers(3, 8) if fleet else 1
        events = max(round(np.exp(rng.uniform(np.log(10), np.log(100))) / systems), 4)
        shape = rng.uniform(1.5 if kind.startswith("ari") else 0.6, 3)
        q, whole = rng.random() ** rng.choice([1, 3]), rng.random() < 0.5
        factor = rng.gamma(size := rng.choice([1, 4, 100]), 1 / size, systems) if fleet else 1.0
        age, gaps = np.zeros(systems), []
        for _ in range(events):
            gaps.append((age**shape + rng.exponential(size=systems) / factor) ** (1 / shape) - age)
            age = q * (age + gaps[-1]) if whole else age + q * gaps[-1]
        yield np.maximum(np.transpose(gaps), 1e-6)


def _law(baseline, a, b, t):
    """H and ln h, with a scale of exp(a)."""
    x, k = t / np.exp(a), np.exp(b)
    if baseline == "gamma":
        spent = -np.log(special.gammaincc(k, x))
        return spent, (k - 1) * np.log(x) - x - special.gammaln(k) - a + spent
    if baseline == "lognormal":
        z = np.log(x) * k
        spent = -special.log_ndtr(-z)
        return spent, -(z**2 + np.log(2 * np.pi)) / 2 + b - np.log(t) + spent
    if baseline == "loglogistic":
        return np.log1p(x**k), b - np.log(t) - np.log1p(x**-k)
    if baseline == "loglinear":
        return x * special.exprel(b * t), b * t - a
    return x**k, b - a + (k - 1) * np.log(x)


def loglik(kind, gaps, q, a, b, log_variance=None):
    rule, options = KINDS[kind]
    if rule.startswith("ari"):
        spent, log_hazard = _law("weibull", a, b, np.cumsum(gaps))
        hazard = np.exp(log_hazard)
        relief = signal.lfilter([0, 1 - q], [1, -q * (rule == "ari:inf")], hazard)
        lowest = np.minimum(hazard, np.append(np.inf, hazard[:-1]))
        total = np.sum(np.log(hazard - relief) + relief * gaps) - spent[-1]
        return total if np.all(lowest >= relief * (1 - 1e-12)) else -np.inf
    age = signal.lfilter([0, q], [1, -q if rule == "kijima2" else -1], gaps)
    start, (end, log_hazard) = (
        _law(options.get("baseline"), a, b, age)[0],
        _law(options.get("baseline"), a, b, age + gaps),
    )
    exposure, count = np.sum(end - start, axis=1), gaps.shape[1]
    if log_variance is None:
        return log_hazard.sum() - exposure.sum()
    variance = np.exp(max(log_variance, -25))
    rising = len(gaps) * np.log1p(variance * np.arange(count)).sum()
    return log_hazard.sum() + rising - (1 / variance + count) * np.log1p(variance * exposure).sum()


def best_loglik(kind, gaps):
    """A simplex search at each of 45 values of q, and then in all parameters from the peaks."""
    gaps, shift = gaps / gaps.mean(), -gaps.size * np.log(gaps.mean())

    def loss(point):
        with np.errstate(all="ignore"):
            value = loglik(kind, gaps, special.expit(point[0]), *point[1:])
        return -value if np.isfinite(value) else 1e9

    def descend(function, start, tolerance):
        simplex = np.vstack([start, start + 0.2 * np.eye(len(start))])
        options = {"initial_simplex": simplex, "fatol": tolerance, "xatol": 1, "maxfev": 3000}
        return optimize.minimize(function, start, method="Nelder-Mead", options=options)

    logits = np.concatenate(
        [[-30, -20, -15, -12], np.arange(-10, -5), np.arange(-5, 5, 0.3), [6, 9]]
    )
    rest, found = [0.0, 0.1, -1.0][: 2 + kind.startswith("frailty")], []
    for logit in logits:
        start = np.append(rest[:2], np.maximum(rest[2:], -4))
        near = descend(lambda others, logit=logit: loss([logit, *others]), start, 1e-4)
        rest = near.x
        found.append((near.fun, logit, *rest))
    table = np.array(found)
    padded = np.pad(table[:, 0], 1, constant_values=np.inf)
    peaks = table[(padded[1:-1] <= padded[:-2]) & (padded[1:-1] <= padded[2:])]
    tops = (descend(loss, row[1:], 1e-8) for row in peaks[np.argsort(peaks[:, 0])][:4])
    return shift - min(descend(loss, top.x, 1e-8).fun for top in tops)


if __name__ == "__main__":
    maxima = {kind: [round(best_loglik(kind, x), 6) for x in cases(kind)] for kind in KINDS}
    MAXIMA.write_text(json.dumps(maxima).replace("], ", "],\n") + "\n")
