"""Kijima likelihoods and their best maxima by brute force, in NumPy and SciPy alone."""

import itertools

import numpy as np
from scipy import ndimage, optimize
from scipy.special import expit, logit


def simulate_gaps(rng, events, shape, q, thetas):
    """Gaps at scale 1 under the mixed rule, with the action that ended each."""
    actions, age, gaps = rng.integers(len(thetas), size=events), 0.0, []
    for action in actions:
        draw = rng.exponential()
        gap = age * np.expm1(np.log1p(draw / age**shape) / shape) if age else draw ** (1 / shape)
        age = thetas[action] * (age + q * gap) + (1 - thetas[action]) * q * (age + gap)
        gaps.append(gap)
    return np.array(gaps), actions


def hard_set(count, kinds, seed):
    """Histories of 8 to 100 events, short ones the most, with shapes from 0.6 to 3."""
    rng = np.random.default_rng(seed)
    for kind in itertools.islice(itertools.cycle(kinds), count):
        thetas = {"kijima1": [1.0], "kijima2": [0.0], "mixed": rng.random(2)}[kind]
        events = round(np.exp(rng.uniform(np.log(8), np.log(100))))
        q = rng.random() ** rng.choice([1, 3])
        yield kind, *simulate_gaps(rng, events, rng.uniform(0.6, 3), q, thetas)


def profile(gaps, actions, q, thetas):
    """The log-likelihood at the best scale and shape, for arrays of q and of each theta."""
    q, *thetas = np.broadcast_arrays(q, *thetas)
    ages = [np.zeros(q.shape)]
    for gap, action in zip(gaps[:-1], actions, strict=False):
        ages.append((thetas[action] + (1 - thetas[action]) * q) * ages[-1] + q * gap)
    ages = np.stack(ages, axis=-1)
    log_ends = np.log(ages + gaps)
    top = log_ends.max(axis=-1)
    log_ends -= top[..., None]
    with np.errstate(divide="ignore", over="ignore"):
        growth = np.log1p(gaps / ages)

    def at(log_shape):
        shape = np.exp(log_shape)[..., None]
        total = np.sum(np.exp(shape * log_ends) * -np.expm1(-shape * growth), axis=-1)
        per_event = log_shape - np.log(total / gaps.size) - top - 1
        return gaps.size * per_event + (shape[..., 0] - 1) * log_ends.sum(axis=-1)

    # The profile is concave in the shape, so narrowing around the best of three finds its top.
    centre, values = np.full(q.shape, 1.0), None
    best = at(centre)
    for width in 2.5 * 0.5 ** np.arange(9):
        values = np.stack([at(centre - width), best, at(centre + width)])
        centre, best = centre + width * (values.argmax(axis=0) - 1), values.max(axis=0)
    bend = np.maximum(2 * values[1] - values[0] - values[2], 1e-300)
    return values[1] + (values[2] - values[0]) ** 2 / (8 * bend)


def best_loglik(kind, gaps, actions):
    if kind != "mixed":
        theta = [float(kind == "kijima1")]
        logits = np.concatenate([np.arange(-40, -8, 0.25), np.arange(-8, 8, 0.04), [9, 12, 40]])
        coarse = profile(gaps, actions, expit(logits), theta)
        near = logits[coarse.argmax()] + np.linspace(-0.25, 0.25, 101)
        return max(coarse.max(), profile(gaps, actions, expit(near), theta).max())

    logits = np.concatenate([np.arange(-22, -6, 1.0), np.arange(-6, 5, 0.25), [6, 9]])
    mixes = np.array([0, 0.15, 0.3, 0.45, 0.6, 0.72, 0.82, 0.9, 0.95, 0.98, 1])
    grid = np.meshgrid(logits, mixes, mixes, indexing="ij")
    heights = profile(gaps, actions, expit(grid[0]), grid[1:])
    peaks = np.flatnonzero(heights == ndimage.maximum_filter(heights, 3))
    best = heights.max()
    for peak in peaks[np.argsort(-heights.flat[peaks])][:4]:
        start = [axis.flat[peak] for axis in grid]
        bounds = np.array([(-40, logit(1 - 1e-12)), (0, 1), (0, 1)])

        def loss(point, bounds=bounds):
            steps = np.where(point + 1e-6 > bounds[:, 1], -1e-6, 1e-6)
            points = np.vstack([point, point + np.diag(steps)]).T
            values = -profile(gaps, actions, expit(points[0]), points[1:])
            return values[0], (values[1:] - values[0]) / steps

        found = optimize.minimize(loss, start, jac=True, bounds=bounds, options={"maxfun": 40})
        best = max(best, -found.fun)
    return best
