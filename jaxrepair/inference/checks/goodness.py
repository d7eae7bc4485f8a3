"""Whether a model describes its data: residuals, and a bootstrap test that suits any model."""

import dataclasses
import functools
import operator
from collections.abc import Callable
from concurrent.futures import Executor
from typing import TYPE_CHECKING

import jax
import numpy as np

from jaxrepair._display import Table, sections
from jaxrepair._precision import float64
from jaxrepair._random import Seed
from jaxrepair.data.cautions import with_cautions
from jaxrepair.data.histories import Histories
from jaxrepair.errors import DataError, ModelError
from jaxrepair.inference.checks import misfit
from jaxrepair.inference.checks.hypotheses import SIGNIFICANT, HypothesisTest
from jaxrepair.inference.checks.sequential import FEWEST_DRAWS, USUAL_DRAWS, Enough, Stopping
from jaxrepair.inference.mle.fit_record import FitRecord, check_usable
from jaxrepair.inference.mle.search.solutions import UNBOUNDED
from jaxrepair.inference.resampling import replicates
from jaxrepair.inference.space import Space
from jaxrepair.models.dynamics import evaluation
from jaxrepair.models.one_model import ModelLike, one_model
from jaxrepair.models.processes import expected_failures, rows_for

if TYPE_CHECKING:
    import pandas as pd

# A measure below this is one that fitting sets to zero, and what is left of it is rounding.
_NEGLIGIBLE = 1e-6
# A simulated system may have so many failures, and so many times more than the busiest real one.
_OUTGROWN = (200, 20)


@float64
def residuals(
    model: ModelLike, data: Histories | None = None, *, kind: str = "rescaled"
) -> "pd.DataFrame":
    """Compute the residuals of a fit on its own data, or of any model on other data.

    Args:
        model: A model, a fit, a posterior or an average. The last two are reduced to their
            medians, with a warning.
        data: The histories. By default they are those that were fitted.
        kind: "rescaled" or "martingale". Counts per interval allow only the second.

    Returns:
        A data frame that begins with `system`, `time` and the source's `row`.

        The rescaled kind has a row for each failure, and one for the time after a system's last.
        Its `residual` is the intensity integrated since the previous failure, through any PM. If
        the model is right these are independent unit exponentials, some of them `censored`.

        The martingale kind has a row for each observed gap. Its `residual` is `failures` less
        `expected`, and `cumulative` is the running sum of that within the system.

    Example:
        >>> fit = jrp.fit("kijima2", jrp.datasets.load("transformers"))
        >>> jrp.residuals(fit)["residual"].head(3).round(2).tolist()
        [0.37, 0.46, 0.87]
    """
    import pandas as pd

    if kind not in ("rescaled", "martingale"):
        raise ModelError(f"There is no kind {kind!r} of residual. Choose rescaled or martingale.")
    given = one_model(model, "residuals")
    model, data = given.model, given.histories(data)
    expected = expected_failures(model, data)
    if kind == "martingale":
        rows, excess = np.flatnonzero(data.observed), data.failures - expected
        every = {"failures": data.failures, "expected": expected, "residual": excess}
        every["cumulative"] = misfit.running_sum(data, excess)
        columns = {name: np.asarray(values)[rows] for name, values in every.items()}
    elif data.count is None:
        failed = np.asarray(data.failed)
        rows, lengths, censored = misfit.rescaled_times(failed | data.last, failed, expected)
        columns = {"residual": lengths, "censored": censored}
    else:
        raise DataError('Counts have no failure times to rescale. Use kind="martingale".')
    return pd.DataFrame(
        {
            "system": pd.Index(data.systems).take(np.asarray(data.system)[rows]),
            "time": np.asarray(data.time)[rows],
            "row": np.asarray(data.source_row)[rows],
            **columns,
        }
    )


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class GoodnessOfFit(HypothesisTest):
    """The result of `goodness_of_fit`. It is a `HypothesisTest` whose null is the fitted model.

    Attributes:
        aspects: The p-value of each pattern in the residuals, by name. Unlike `p_value`, these
            do not allow for the number of patterns.
        name: What was tested.
        statistic: The value of the test statistic.
        p_value: The probability of a statistic at least as extreme if the null hypothesis is true.
        df: The degrees of freedom, or None if the test has none.
        conclusion: What the result means at the 5% level, in plain words.
        method: The distribution from which the p-value comes.
        draws: How many simulated draws the p-value rests on, or None if it is not simulated.
        warnings: Reasons to doubt the result.
    """

    aspects: dict[str, float] = dataclasses.field(default_factory=dict)

    def summary(self) -> str:
        own = Table.of_rows(["pattern", "own p"], self.aspects.items(), formats={"own p": ".3f"})
        return sections(super().summary(), own)


def goodness_of_fit(
    fit: FitRecord,
    *,
    draws: int | None = None,
    most_draws: int = USUAL_DRAWS,
    seed: Seed = 0,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> GoodnessOfFit:
    """Test whether the data could have come from the fitted model.

    Several patterns in the residuals are measured, on the data and on data sets that are
    simulated from the fit and fitted again. The statistic is the largest of the measures, each in
    standard deviations of its simulated distribution. So the p-value allows both for the fitting
    and for looking in several places.

    Args:
        fit: A fit that has a maximum.
        draws: How many data sets to simulate, at least 19. By default the test stops once its
            verdict at the 5% level is clear, which keeps its size but leaves the p-value rough.
        most_draws: The limit on the draws when `draws` is not given.
        seed: A whole number or a JAX key. The same seed gives the same result.
        executor: Any `concurrent.futures` executor. By default there is a thread for each core.
        progress: Whether to show a bar on standard error. By default it shows on a long run at a
            terminal.

    Returns:
        A `GoodnessOfFit`, whose conclusion names the strongest pattern if the model is rejected.

    Example:
        >>> fit = jrp.fit("kijima2", jrp.datasets.load("transformers"))
        >>> jrp.goodness_of_fit(fit).p_value > 0.05
        True
    """
    stopping = Stopping.of(draws, most_draws, least=FEWEST_DRAWS)
    return check_fit(fit, stopping, seed, executor, progress)


@float64
def check_fit(
    fit: FitRecord,
    stopping: Stopping,
    seed: Seed,
    executor: Executor | None = None,
    progress: bool | None = None,
    as_long_as: int = 0,
) -> GoodnessOfFit:
    """`goodness_of_fit`, whose refits may share the program of data `as_long_as` so many rows."""
    check_usable(fit, "test of fit")
    names = tuple(name for name, aspect in misfit.ASPECTS.items() if aspect.applies(fit.data))
    analyse = functools.partial(_measure_refits, replicates.portable(fit.space), names, as_long_as)
    expected = expected_failures(fit.model, fit.data)
    warnings, observed = [], misfit.Misfit(names, fit.data)(slice(None), expected)

    longest = int(np.add.reduceat(fit.data.failures, fit.data.offsets[:-1]).max())
    most = _OUTGROWN[0] + _OUTGROWN[1] * longest

    def reached(simulated: np.ndarray) -> int:
        largest = _scores(np.vstack([observed, simulated])).max(axis=1)
        return int(np.sum(largest[1:] >= largest[0]))

    def simulate(enough: Enough | None, *, by_count: bool = False) -> np.ndarray:
        source = replicates.simulated_like(fit.model, fit.data, by_count=by_count, most=most)
        source = source._replace(draw=functools.partial(_draw, source.draw))
        return replicates.replicate(
            source, analyse, stopping.most, seed, executor, progress, enough=enough
        )

    try:
        outcome = stopping.run(simulate, reached)
    except _SimulationError:
        # Under a geometric rule, for one, infinitely many failures can come before a set time.
        # With a wide frailty they can be so many that refitting them would take hours.
        try:
            outcome = stopping.run(functools.partial(simulate, by_count=True), reached)
        except _SimulationError as error:
            raise ModelError(
                f"The test needs data sets like this one from the fit of {fit.name}, which cannot "
                f"give them; look at its residuals instead. {error}"
            ) from None
        warnings.append(
            "The fitted model cannot be simulated up to the systems' ends, so each was simulated "
            "to its number of failures, and the p-value is rougher."
        )
    if outcome.draws < FEWEST_DRAWS:
        raise ModelError(
            f"Only {outcome.draws} of {stopping.most} data sets simulated from {fit.name} could be "
            "fitted, too few for a test. Raise draws, or choose a simpler model."
        )
    scores = _scores(np.vstack([observed, outcome.sample]))
    conclusion = (
        f"There is no significant sign that {fit.name} misfits, which does not prove it right."
    )
    if outcome.p_value <= SIGNIFICANT:
        advice = misfit.ASPECTS[names[int(np.argmax(scores[0]))]].advice
        conclusion = f"The data do not look like those of {fit.name}. Above all, {advice}."
    return GoodnessOfFit(
        name=f"Goodness of fit of {fit.name}",
        statistic=float(scores[0].max()),
        p_value=outcome.p_value,
        conclusion=conclusion,
        warnings=with_cautions(fit.data.cautions, (*warnings, *outcome.warnings)),
        method=outcome.describe("parametric bootstrap"),
        draws=outcome.draws,
        aspects=dict(zip(names, np.mean(scores >= scores[0], axis=0).tolist(), strict=True)),
    )


class _SimulationError(ModelError):
    """The fault is the fitted model's, and not, for one, the executor's."""


def _draw(draw: Callable[..., Histories], **options: int) -> Histories:
    try:
        return draw(**options)
    except ModelError as error:
        raise _SimulationError(str(error)) from None


def _measure_refits(
    space: Space, aspects: tuple[str, ...], as_long_as: int, batch: replicates.Batch
) -> np.ndarray:
    """The measures of each replicate under its own fit; NaN where that has no maximum."""
    solutions, found = batch.solve(space, as_long_as), np.full((len(batch), len(aspects)), np.nan)
    measure = misfit.Misfit(aspects, batch.data)
    # Rules are looked up by position, and a simulation may order its actions otherwise.
    space = dataclasses.replace(space, actions=batch.data.actions, preventive=batch.data.preventive)
    wiring, rows = space.wiring(), rows_for(space.model, batch.data)
    program = evaluation.exposures if rows.count is None else evaluation.expected_counts
    for index in np.flatnonzero(solutions.status < UNBOUNDED).tolist():
        own = slice(*batch.offsets[index : index + 2])
        some = jax.tree.map(operator.itemgetter(own), rows)
        expected = program(wiring.dynamics(solutions.values[index]), some.padded())
        found[index] = measure(own, np.asarray(expected)[: some.gap.size])
    return found


def _scores(measures: np.ndarray) -> np.ndarray:
    """Each column in its own standard deviations.

    The data are among the rows, so that under the null all are exchangeable. The fourth root makes
    the measures, which are sums of squares, about equally skewed.
    """
    roots = np.maximum(measures, _NEGLIGIBLE) ** 0.25
    return (roots - roots.mean(axis=0)) / np.maximum(roots.std(axis=0), _NEGLIGIBLE)
