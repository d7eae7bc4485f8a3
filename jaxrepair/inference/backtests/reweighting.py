"""The posterior of each model at one origin after another, by adaptive importance sampling.

A draw's likelihood is known row by row, so new weights carry it from one origin to the next. More
are drawn only once too few are effective, and all are weighed against the mixture of the laws that
they came from (Cornuet et al., 2012). Neither a law nor a weight depends on a later event.
"""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from jaxtyping import Float

from jaxrepair._parallel import in_parallel
from jaxrepair._precision import float64
from jaxrepair.inference.backtests.following import Followed, Follower, joined
from jaxrepair.inference.backtests.origins import Origins
from jaxrepair.inference.backtests.predicting import Belief
from jaxrepair.inference.bayes.default_prior import JointPrior
from jaxrepair.inference.mle.fit_record import FitRecord
from jaxrepair.inference.mle.search.programs import solve_space
from jaxrepair.inference.resampling.parameter_draws import Target, absorbed_centres, first_guess
from jaxrepair.inference.resampling.tempering import Student, square_root
from jaxrepair.inference.space import Space
from jaxrepair.models.dynamics.rows import BLOCK
from jaxrepair.models.processes import rows_for

_Points = Float[np.ndarray, "draws free"]
_PerDraw = Float[np.ndarray, " draws"]

# The draws in a batch, by the pieces of the log. As many should be effective at each origin: the
# more data, the less the parameters add to a prediction's spread. From so many failures, nothing.
_BATCH_BY_PIECES, _MANY_FAILURES = ((128, 512), (512, 256), (BLOCK, 128), (math.inf, 64)), 1000
_MOST_BATCHES_HELD, _MOST_BATCHES_AT_ONCE = 8, 6
# With fewer effective draws a model has lost its posterior, and is searched for again. It also is
# once the failures have grown by this factor, as another maximum may have risen.
FEWEST_EFFECTIVE, _GROWTH_BETWEEN_SEARCHES = 12, 1.8
_LEAST_WEIGHT = 1e-3
# A proposal a little too wide costs a few draws, and one too narrow gives wild weights.
_WIDER = 1.1


class Sample:
    """One model's draws.

    Attributes:
        log_evidence, effective: At the present origin. Without draws the evidence is a rough one.
    """

    def __init__(
        self,
        space: Space,
        origins: Origins,
        stream: np.random.Generator,
        *,
        frail: bool,
        among_others: bool,
    ) -> None:
        self._among_others = among_others
        origins = origins.centred(absorbed_centres(space, origins.known(0))[0])
        self._space, self._origins, self._stream = space, origins, stream
        self._follower = Follower(space, origins, frail=frail)
        self.batch = next(size for most, size in _BATCH_BY_PIECES if origins.row.size <= most)
        # The origins of a long log are too far apart for a draw to serve two.
        self._lasting = origins.row.size <= BLOCK
        self._fit: FitRecord | None = None
        self._guess: Student | None = None
        self._credit = _MOST_BATCHES_AT_ONCE
        self._forget()

    def _forget(self) -> None:
        self._laws: list[Student] = []
        self._followed: Followed | None = None
        self._points, self._proposed = np.zeros((0, len(self._space.free))), np.zeros((0, 0))
        self._log_priors = self._log_ratios = self._log_weights = self.weights = np.zeros(0)
        self.log_evidence, self.effective = -math.inf, 0.0

    def carry_to(self, origin: int) -> bool:
        """Weigh the draws by what this origin knew. Returns whether they still serve."""
        self._origin, self._guess = origin, None
        self._credit = min(self._credit + 1, _MOST_BATCHES_AT_ONCE)
        failures = self._origins.failures_known[origin]
        if not self._lasting or failures >= _MANY_FAILURES:
            self._forget()
            self._credit = _MOST_BATCHES_AT_ONCE
        if not self._laws or self._fit is None:
            return False
        self._weigh()
        is_recent = failures < _GROWTH_BETWEEN_SEARCHES * self._fit.data.num_failures
        return is_recent and self.effective >= FEWEST_EFFECTIVE

    @float64
    def search(self) -> None:
        """Find the best maximum at this origin, for the next draws to begin from."""
        space, known = self._space, self._origins.padded(self._origin)
        rows = rows_for(space.model, known)
        self._fit = fit = FitRecord(space, known, solve_space(space, rows), ())
        is_settled = known.num_failures >= _MANY_FAILURES
        if is_settled and not fit.has_maximum:
            return self._forget()
        if is_settled or not space.free:
            self._followed = self._follower.follow(fit.solution.values[None], self._pieces)
            self.log_evidence, self.effective = self._rough_evidence(fit), math.inf
            self.weights = np.ones(1)
            return None
        if not self._laws:
            self._coordinates = space.coordinates().scaled_to(rows)
            self._prior = JointPrior(space, rows, comparable=self._among_others)
        self._guess = first_guess(fit, self._coordinates)
        if self._lasting or not fit.has_maximum:
            return self.grow()
        self.log_evidence = self._rough_evidence(fit)
        return None

    def _rough_evidence(self, fit: FitRecord) -> float:
        return Target(fit, fit.space if self._among_others else None).rough_evidence

    @property
    def can_grow(self) -> bool:
        return self._credit > 0 and (self._guess is not None or 0 < self.effective < math.inf)

    @float64
    def grow(self) -> None:
        """Add a batch of draws, in place of the oldest if there are many."""
        law, self._guess = self._guess or self._adapted(), None
        # Mirrored pairs cancel the error that all the gaps of a long stretch would share.
        half = law.draw(self.batch // 2, self._stream)
        drawn = np.vstack([half, 2 * law.centre - half])
        inside = drawn.clip(*self._coordinates.limits())
        values = self._coordinates.values(inside)
        followed = self._follower.follow(values, self._pieces)
        log_priors = np.sum(
            self._coordinates.log_slope(inside) + self._prior.log_densities(values), 1
        )
        log_priors[np.any(inside != drawn, axis=1)] = -np.inf

        dropped = int(len(self._laws) == _MOST_BATCHES_HELD)
        kept = slice(dropped * self.batch, None)
        self._laws, old = [*self._laws[dropped:], law], self._points[kept]
        at_old = np.column_stack([self._proposed[kept, dropped:], _density(law, old)])
        at_new = np.column_stack([_density(each, drawn) for each in self._laws])
        self._points, self._proposed = np.vstack([old, drawn]), np.vstack([at_old, at_new])
        self._log_priors = np.append(self._log_priors[kept], log_priors)
        top = self._proposed.max(axis=1, keepdims=True)
        mixture = top[:, 0] + np.log(np.exp(self._proposed - top).sum(axis=1) * self.batch)
        self._log_ratios = self._log_priors - mixture
        self._followed = joined([self._followed.of(kept), followed]) if self._followed else followed
        self._credit -= 1
        self._weigh()

    def belief(self, weight: float) -> Belief:
        assert self._followed is not None
        return Belief(self._follower, self._followed, weight * self.weights)

    @property
    def _pieces(self) -> np.ndarray:
        origins = self._origins
        return origins.predicted if self._lasting else origins.predicted_by(self._origin)

    def _weigh(self) -> None:
        assert self._followed is not None
        self._log_weights = self._followed.loglik[:, self._origin] + self._log_ratios
        if (top := self._log_weights.max()) == -math.inf:
            return self._forget()
        weights = np.exp(self._log_weights - top)
        self.log_evidence, self.weights = top + math.log(weights.sum()), weights / weights.sum()
        self.effective = 1 / float(self.weights @ self.weights)
        return None

    def _adapted(self) -> Student:
        """The law with the draws' moments, under weights made flat enough to give some."""
        usable = np.isfinite(self._log_weights).sum()
        enough = min(FEWEST_EFFECTIVE + 2 * len(self._space.free), usable / 2)
        for power in 0.6 ** np.arange(40):
            weights = np.exp(power * (self._log_weights - self._log_weights.max()))
            weights /= weights.sum()
            if 1 / (weights @ weights) >= enough:
                break
        centre = weights @ self._points
        apart = self._points - centre
        return Student(centre, _WIDER * square_root((apart.T * weights) @ apart))


def _density(law: Student, points: _Points) -> _PerDraw:
    return law.log_density(points) - law.log_integral


def posteriors(
    samples: Sequence[Sample], priors: Float[np.ndarray, "origins models"], rough: list[int]
) -> Iterator[list[Belief]]:
    """The average over these models at each origin. `rough` gets those with too few draws.

    A model adds its weight squared, over its effective draws, to the variance of a prediction.
    So each gets draws in proportion to its weight.
    """
    for origin, before in enumerate(priors):
        present = [each for each, prior in zip(samples, before, strict=True) if prior > 0]
        log_priors = np.log(before[before > 0])
        _on_each(Sample.search, [each for each in present if not each.carry_to(origin)])
        while wanting := [
            each
            for each, weight in zip(present, _shares(present, log_priors), strict=True)
            if weight >= _LEAST_WEIGHT
            and each.effective < max(weight * each.batch, FEWEST_EFFECTIVE)
            and each.can_grow
        ]:
            _on_each(Sample.grow, wanting)
        drawn = np.array([each.effective > 0 for each in present])
        weights = _shares(present, np.where(drawn, log_priors, -np.inf))
        held = [(each, weight) for each, weight in zip(present, weights, strict=True) if weight > 0]
        if sum(weight**2 / each.effective for each, weight in held) > 1 / FEWEST_EFFECTIVE:
            rough.append(origin)
        yield [each.belief(weight) for each, weight in held]


def _shares(samples: Sequence[Sample], log_priors: np.ndarray) -> np.ndarray:
    logs = log_priors + [each.log_evidence for each in samples]
    logs = np.where(np.isfinite(logs), logs, -np.inf)
    return np.exp(logs - np.logaddexp.reduce(logs)) if logs.max() > -np.inf else np.zeros(logs.size)


def _on_each(step: Callable[[Sample], None], samples: list[Sample]) -> None:
    list(in_parallel(step, samples) if len(samples) > 1 else map(step, samples))
