"""Slow, obvious NumPy versions, which share nothing with the package. The scale is 1."""

import numpy as np
from scipy.linalg import solve_triangular


def kijima1_mean(shape, q, end, cells=1500):
    """E N(t) from Φ(t) = F(t | 0) + ∫ F(t - s | q·s) dΦ(s), by the midpoint rule."""
    edges = np.linspace(0, end, cells + 1)
    times, middles = edges[1:], (edges[1:] + edges[:-1]) / 2
    span = np.maximum(times[:, None] - middles, 0)
    survival = np.exp((q * middles) ** shape - (q * middles + span) ** shape)
    return times, np.cumsum(solve_triangular(survival, -np.expm1(-(times**shape)), lower=True))


def lowest(times, rates):
    """The vertex of the parabola through the lowest three points, and its height."""
    at = np.argmin(rates)
    assert 0 < at < times.size - 1, "the minimum must lie inside the grid"
    parabola = np.polyfit(times[at - 1 : at + 2] - times[at], rates[at - 1 : at + 2], 2)
    offset = -parabola[1] / (2 * parabola[0])
    return times[at] + offset, np.polyval(parabola, offset)


def kijima1_period(shape, q, cost_failure, end):
    times, mean = kijima1_mean(shape, q, end)
    return lowest(times, (1 + cost_failure * mean) / times)


def failure_counts(shape, repair, times, paths, *, stops=(), service=None, seed=0):
    """Simulated counts up to each time. `repair` and `service` map (age, gap) to the next age."""
    stream, times = np.random.default_rng(seed), np.asarray(times, float)
    age, clock, counts = np.zeros(paths), np.zeros(paths), np.zeros((paths, times.size))
    stops, done = np.append(stops, np.inf), np.zeros(paths, int)
    while clock.min() < times.max():
        gap = (age**shape + stream.exponential(size=paths)) ** (1 / shape) - age
        failed = clock + gap < stops[done]
        gap = np.where(failed, gap, stops[done] - clock)
        clock, done = clock + gap, done + ~failed
        counts += failed[:, None] & (clock[:, None] <= times)
        age = np.where(failed, repair(age, gap), service(age, gap) if service else 0.0)
    return counts
