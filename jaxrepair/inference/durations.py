"""How long stops last: a law for each kind, fitted to a log or given by the caller."""

import contextlib
import dataclasses
import math
import numbers
from typing import Self

import numpy as np
from jaxtyping import Array, Bool, Float

from jaxrepair._compiling import compiled
from jaxrepair._display import counted
from jaxrepair._precision import Values, float64, is_traced
from jaxrepair.data.histories import NO_ACTION, Histories
from jaxrepair.data.stops import on_operating_time, pooled
from jaxrepair.errors import ModelError
from jaxrepair.inference.mle.fitting import fit
from jaxrepair.inference.nonparametric.amounts import Amounts
from jaxrepair.inference.nonparametric.stop_kinds import Kind, amounts_on
from jaxrepair.models.baselines import LogNormal
from jaxrepair.models.baselines.baseline import Baseline

_Sample = Float[np.ndarray, " stops"]

FAMILIES = ("weibull", "lognormal")
# A law is held as its quantiles at equally spaced log-odds. The trapezoid rule on those is exact
# to rounding for any smooth expectation, and a logistic draw picks one by its position.
_REACH, _QUANTILES = 25.0, 4001
_LOG_ODDS = np.linspace(-_REACH, _REACH, _QUANTILES)
_EXPOSURES = np.logaddexp(0.0, _LOG_ODDS)
ODDS = np.cosh(_LOG_ODDS / 2) ** -2 / np.sum(np.cosh(_LOG_ODDS / 2) ** -2)
# With fewer different durations, a family of two parameters would follow their noise.
_FEWEST_FOR_A_SHAPE, _FEWEST_FOR_A_CONSTANT = 5, 3
# Only the shape is taken from the fit, and so many durations settle that.
_MOST_FITTED = 500
# A law whose last thousandth of quantiles holds more of its mean than this has no usable mean.
_SHARE_IN_THE_TAIL = 1e-4
_NOTABLE_SHARE = 0.1


@dataclasses.dataclass(frozen=True, eq=False)
class Duration:
    """The law of the length of one kind of stop.

    Attributes:
        law: The name of its family.
        instant: The share of stops that take no time, to which the `quantiles` do not apply.
        sample: From a log, the durations, with each unfinished one at its expected length.
    """

    law: str
    quantiles: Float[np.ndarray, " quantiles"]
    instant: float = 0.0
    sample: _Sample | None = None
    unfinished: int = 0
    warnings: tuple[str, ...] = ()

    @classmethod
    def constant(cls, length: float) -> Self:
        return cls("constant", np.full(_QUANTILES, float(length)))

    @property
    def mean(self) -> float:
        return (1 - self.instant) * float(self.quantiles @ ODDS)

    def draw(self, size: int, stream: np.random.Generator) -> _Sample:
        place = (stream.logistic(size=size).clip(-_REACH, _REACH) + _REACH) / (2 * _REACH)
        lengths = self.quantiles[np.rint(place * (_QUANTILES - 1)).astype(int)]
        return lengths * (stream.random(size) >= self.instant) if self.instant else lengths

    def remainder(self, elapsed: float) -> tuple[_Sample, _Sample]:
        """What may be left of a stop that has lasted so long, and with what probabilities."""
        # Past all that the law allows, it says nothing, and the stop is taken to begin anew.
        longer = self.quantiles > elapsed
        if not longer.any():
            return self.quantiles, ODDS
        return self.quantiles[longer] - elapsed, ODDS[longer] / ODDS[longer].sum()

    def stretches(self, draws: int, stream: np.random.Generator) -> Float[np.ndarray, " draws"]:
        """Draws of the true mean over this one, which is 1 for a law that was given."""
        if self.sample is None or not self.mean:
            return np.ones(draws)
        means = Amounts.drawn(self.sample, draws, stream).means
        return means / means.mean()


@compiled
def _lifetimes(law: Baseline, exposures: Values) -> Array:
    return law.residual_life(0.0 * exposures, exposures)


@float64
def given_duration(name: str, given: object) -> Duration:
    """From a number, which is a constant, or from a baseline, whose lifetime it is."""
    if isinstance(given, numbers.Real) and not isinstance(given, bool):
        if 0 <= float(given) < math.inf:
            return Duration.constant(float(given))
    elif isinstance(given, Baseline) and not is_traced(given):
        quantiles = np.asarray(_lifetimes(given, _EXPOSURES))
        shares = quantiles * ODDS
        if not shares[-_QUANTILES // 1000 :].sum() < _SHARE_IN_THE_TAIL * shares.sum():
            raise ModelError(f"The law of {name} has no finite mean. Give one with a lighter tail.")
        return Duration(type(given).__name__.lower(), quantiles)
    raise ModelError(
        f"{name} (--{name.replace('_', '-')}) is {given!r}. Give a finite number, zero or more, "
        "or a baseline such as Gamma(5.0, 2.0)."
    )


def logged_duration(
    data: Histories, kind: Kind, families: tuple[str, ...] = FAMILIES
) -> Duration | None:
    """The likeliest of the `families`; None if no stop of the kind has a finished duration.

    The law is then stretched to the mean of the durations. That is what availability turns on,
    and the fit of a wrong family can miss it by far.
    """
    if data.downtime is None:
        return None
    still_down = np.zeros(data.num_rows, bool) if data.still_down is None else data.still_down
    # A further part of the same stop adds no time to it.
    shared = np.zeros(data.num_rows, bool) if data.same_stop is None else data.same_stop
    lengths = np.where(shared, 0.0, data.downtime)
    kind = kind.backed_by(data, np.isfinite(lengths) & ~still_down)
    finished, running = (
        amounts_on(data, lengths, kind.rows(data) & flags) for flags in (~still_down, still_down)
    )
    if not finished.size:
        return None
    law = _shape_of(finished[finished > 0], running[running > 0], families)
    sample = np.append(finished, [x + np.dot(*law.remainder(x)) for x in running])
    instant, warnings = float(np.mean(sample == 0)), []
    if (zeros := instant - np.sum(shared & kind.rows(data)) / sample.size) > _NOTABLE_SHARE:
        warnings.append(
            f"For {kind.label}, {zeros:.0%} of the durations are zero. They count as stops that "
            "took no time; if they were just not recorded, leave those cells empty."
        )
    if sample.mean() > (1 + _NOTABLE_SHARE) * finished.mean():
        warnings.append(
            f"The mean duration of a {kind.label} rests much on "
            f"{counted(running.size, 'unfinished stop')}. Check for orders that were never closed."
        )
    stretch = sample[sample > 0].mean() / law.mean if law.mean else 1.0
    return Duration(
        law.law, stretch * law.quantiles, instant, sample, running.size, tuple(warnings)
    )


def mean_duration(data: Histories, *, planned: bool, part: str | None = None) -> float | None:
    """That of a PM or a repair, allowing for unfinished stops; None if the log has none."""
    # The family bears on the mean only through what is left of the unfinished stops.
    families = FAMILIES if data.still_down is not None and np.any(data.still_down) else ()
    data = on_operating_time(pooled(data) if part is None else data)
    found = logged_duration(data, Kind(planned, part=part), families)
    return None if found is None else found.mean


def _shape_of(finished: _Sample, running: _Sample, families: tuple[str, ...]) -> Duration:
    lengths = np.append(finished, running)
    if not lengths.size:
        return Duration.constant(0.0)
    # Differences of dates leave rounding noise in durations that are all alike.
    different = np.unique(np.round(np.log(finished), 6)).size
    if (
        different == 1
        and finished.size >= _FEWEST_FOR_A_CONSTANT
        and lengths.max() <= max(finished)
    ):
        return Duration.constant(finished.mean())
    if different >= _FEWEST_FOR_A_SHAPE and families:
        size = min(lengths.size, _MOST_FITTED)
        kept = np.argsort(lengths)[((np.arange(size) + 0.5) * lengths.size / size).astype(int)]
        fits = [(*_fitted(x, lengths[kept], kept < finished.size), x) for x in families]
        for loglik, law, name in sorted(fits, key=lambda each: -each[0]):
            # A family is passed over if its fit has no maximum, or no mean.
            with contextlib.suppress(ModelError):
                if math.isfinite(loglik):
                    return given_duration(name, law)
    return Duration("exponential", _EXPOSURES * lengths.sum() / max(finished.size, 1))


def _fitted(
    family: str, lengths: _Sample, finished: Bool[np.ndarray, " stops"]
) -> tuple[float, Baseline]:
    """The greatest log-likelihood, and the law that has it."""
    if family == "lognormal" and finished.all():
        # The closed form saves compiling a search, which takes longer than all the rest.
        logs = np.log(lengths)
        loglik = -np.sum(logs + np.log(logs.std()) + (1 + math.log(2 * math.pi)) / 2)
        return float(loglik), LogNormal(np.exp(logs.mean()), logs.std())
    found = fit("renewal", _as_lifetimes(lengths, finished), baseline=family)
    loglik = found.loglik if found.status == "converged" else -math.inf
    return loglik, found.model.structure().baselines[""]


def _as_lifetimes(lengths: _Sample, finished: Bool[np.ndarray, " stops"]) -> Histories:
    """Each stop as a system of its own, which fails when the stop ends."""
    each = np.arange(lengths.size, dtype=np.int32)
    return Histories(
        time=lengths,
        failed=finished,
        action=np.where(finished, 0, NO_ACTION).astype(np.int32),
        system=each,
        observed=np.ones(lengths.size, bool),
        source_row=each + 1,
        rounding=np.zeros(lengths.size),
        systems=range(lengths.size),
    )
