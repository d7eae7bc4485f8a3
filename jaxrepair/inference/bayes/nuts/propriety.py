"""Whether there is a posterior for a sampler to explore."""

from collections.abc import Mapping

import numpy as np

from jaxrepair._display import listing
from jaxrepair.data.histories import Histories
from jaxrepair.data.ties import bare_ties
from jaxrepair.errors import ModelError
from jaxrepair.inference.bayes.nuts.likelihood import Likelihood, terms_at
from jaxrepair.inference.bayes.priors import Prior
from jaxrepair.inference.space import Space

_REMEDY = 'Read the data with ties="censor" or ties="merge" (--ties).'
# Two coordinates, each nearer to a bound than the last.
_APPROACH = np.array([20.0, 26.0])


def refuse_improper(space: Space, data: Histories, priors: Mapping[str, Prior]) -> None:
    """Under proper priors the danger is a tie, since the hazard at age zero can be infinite.

    Either a tie is at age zero, or its age falls to zero towards a bound at which repairs are
    perfect. With a Weibull and a flat prior on q, one such tie is integrable and two are not.
    """
    tied = np.flatnonzero(bare_ties(data))
    if not tied.size:
        return
    likelihood = Likelihood.of(space, data)
    coordinates = space.coordinates().scaled_to(likelihood.rows)
    # A low and a high value of each parameter in turn, among which are shapes near zero.
    trials = np.concatenate([4 * np.eye(len(space.free)), -4 * np.eye(len(space.free))])

    def of_ties(points: np.ndarray) -> np.ndarray:
        return np.asarray(terms_at(likelihood, coordinates.values(points)))[:, tied]

    if (infinite := np.any(of_ties(trials) == np.inf, axis=0)).any():
        raise ModelError(
            f"The posterior is improper: the failure at row "
            f"{listing(data.source_row[tied[infinite]])} comes at a virtual age of zero, where "
            f"the hazard can be infinite. {_REMEDY}"
        )
    for side, closed in ((0, coordinates.closed_below), (1, coordinates.closed_above)):
        for index in np.flatnonzero(closed):
            name, points = space.names[index], np.stack([trials, trials])
            points[..., index] = (2 * side - 1) * _APPROACH[:, None]
            prior = priors[name].distribution.log_prob(coordinates.values(points)[..., index])
            log_mass = np.asarray(prior) + coordinates.log_slope(points)[..., index]
            near, nearer = log_mass + np.stack([of_ties(each).sum(axis=1) for each in points])
            if np.any(np.isfinite(near) & (nearer > near + 0.01)):
                raise ModelError(
                    f"The posterior is improper: the failures at rows "
                    f"{listing(data.source_row[tied])} come no time after the previous event, "
                    f"which gives it infinite mass as {name} goes to "
                    f"{space.bounds[index][side]:g}. {_REMEDY}"
                )
