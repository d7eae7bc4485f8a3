"""Where the chains start, and whether there is a posterior for them to explore."""

import numpy as np
from jaxtyping import Float

from jaxrepair._display import listing
from jaxrepair.data.histories import Histories
from jaxrepair.errors import ModelError
from jaxrepair.inference.bayes.nuts import evaluate
from jaxrepair.inference.bayes.target import Target
from jaxrepair.inference.space import Space
from jaxrepair.inference.starts import levels

_CANDIDATES = 62
_TIE_REMEDY = 'Read the data with ties="censor" or ties="merge" (--ties).'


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
    # Half of the points lie around the model's own values or the priors' means, if it has any.
    given = [each.value if space.has_start else np.nan for each in space.free]
    with np.errstate(invalid="ignore"):
        centre = coordinates.point(np.append(given, np.ones(len(target.varying))))[:free]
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


def refuse_improper(target: Target, space: Space, data: Histories) -> None:
    """Under proper priors it takes a tie, a failure at the age just reached, to do this.

    The hazard at age zero can be infinite. Then the density is too, or it rises without end
    towards a bound at which repairs are perfect.
    """
    tied = np.asarray(data.failed) & (data.gap == 0)
    if data.resolution is not None or not tied.any():
        return
    free = len(space.free)
    # A low and a high value of each parameter in turn, among which are shapes near zero.
    bases = np.concatenate([4 * np.eye(free, target.size), -4 * np.eye(free, target.size)])
    problem = f"The posterior is improper: the failure at row {listing(data.source_row[tied])} "
    if np.any(evaluate(target, bases)[0] == np.inf):
        raise ModelError(
            f"{problem}comes no time after the previous event, and where that is at age zero the "
            f"likelihood is infinite. {_TIE_REMEDY}"
        )
    for index, name in enumerate(space.names):
        for side, bound in zip((-1, 1), space.bounds[index], strict=True):
            closed = (target.coordinates.closed_below, target.coordinates.closed_above)[side > 0]
            if not closed[index]:
                continue
            points = np.stack([bases, bases])
            points[..., index] = side * np.array([[20.0], [26.0]])
            near, nearer = evaluate(target, points)[0]
            if np.any(np.isfinite(near) & (nearer > near + 0.1)):
                raise ModelError(
                    f"{problem}comes no time after the previous event, which gives the likelihood "
                    f"infinite mass as {name} goes to {bound:g}. {_TIE_REMEDY}"
                )
