"""Where the chains start."""

import numpy as np
from jaxtyping import Float

from jaxrepair.errors import ModelError
from jaxrepair.inference.bayes.nuts.chains import evaluate
from jaxrepair.inference.bayes.nuts.target import Target
from jaxrepair.inference.mle.search.grids import levels
from jaxrepair.inference.space import Space

_CANDIDATES = 62


def spread_starts(
    target: Target, space: Space, chains: int, random: np.random.Generator
) -> Float[np.ndarray, "chains size"]:
    """Each chain takes its own part of the range of every parameter that can have several modes.

    In the other parameters it takes the best of some random points.
    """
    free, coordinates = len(space.free), target.coordinates
    points = random.normal(size=(chains, _CANDIDATES, target.size))
    points[..., free:] *= 0.3
    points[..., free : coordinates.unit.size] -= 1.0
    # Half of the points lie around the model's own values, if the caller gave any.
    given = [each.value if space.has_start else np.nan for each in space.free]
    with np.errstate(invalid="ignore"):
        centre = coordinates.point(np.append(given, np.ones(len(target.varying))))[:free]
    if space.is_large:  # Among so many, no random point comes near a good one.
        points[:, ::2, :free] *= 0.1
    points[:, ::2, :free] += np.where(np.abs(centre) < 30, centre, 0.0)
    for index in target.scales:
        if index is not None:
            points[..., index] = 0.1 * random.normal(size=points.shape[:2])
    anywhere = points.copy()
    for index, (each, bounds) in enumerate(zip(space.free, space.bounds, strict=True)):
        if (grid := levels(each.constraint, bounds)).size:
            shares = (random.permutation(chains) + 0.5) / chains
            points[..., index] = np.clip(np.quantile(grid, shares), -7, 7)[:, None]

    # A chain whose part has no possible point starts wherever there is one.
    points = np.stack([points, anywhere], axis=1)
    log_density = evaluate(target, points)[0]
    log_density = np.where(np.isfinite(log_density), log_density, -np.inf)
    possible = np.isfinite(log_density).any(axis=2)
    if not possible.any():
        raise ModelError(
            f"The posterior density of {space.name} is zero or undefined at all "
            f"{log_density.size} starting points tried. Check that the priors and bounds allow "
            "these data, or pass a model whose values fit them."
        )
    best = np.take_along_axis(points, log_density.argmax(axis=2)[..., None, None], axis=2)[:, :, 0]
    starts = best[np.arange(chains), possible.argmax(axis=1)]
    return np.where(possible.any(axis=1)[:, None], starts, best[possible][0])
