"""Whether a model describes its data: residuals, and a bootstrap test that suits any model."""

import dataclasses
import functools
from concurrent.futures import Executor
from typing import TYPE_CHECKING

import numpy as np

from jaxrepair._checks import check_count
from jaxrepair._display import Table, counted, sections
from jaxrepair._precision import float64
from jaxrepair.data.histories import Histories
from jaxrepair.errors import DataError, ModelError
from jaxrepair.inference.checks import misfit
from jaxrepair.inference.checks.hypotheses import HypothesisTest
from jaxrepair.inference.fits import Fit, check_usable
from jaxrepair.inference.resampling import replicates
from jaxrepair.models.processes import Process

if TYPE_CHECKING:
    import pandas as pd

# A measure below this is one that fitting sets to zero, and what is left of it is rounding.
_NEGLIGIBLE = 1e-6


@float64
def residuals(
    model: Fit | Process, data: Histories | None = None, *, kind: str = "rescaled"
) -> "pd.DataFrame":
    """The residuals of a fit on its own data or on others, or of a model on `data`.

    Args:
        kind: "rescaled" has a row for each failure, and one for the time after a system's last:
            `residual` is the intensity integrated since the previous failure, through any PM. If
            the model is right these are independent unit exponentials, some of them `censored`.
            "martingale" has a row for each observed gap: `residual` is `failures` less
            `expected`, and `cumulative` is its running sum within the system.

    Returns:
        The columns system, time and row (of the source), then those above.
    """
    import pandas as pd

    if kind not in ("rescaled", "martingale"):
        raise ModelError(f"There is no kind {kind!r} of residual. Choose rescaled or martingale.")
    if isinstance(model, Process):
        if data is None:
            raise ModelError(
                "A model has no data of its own. Give them too: residuals(model, data)."
            )
    else:
        check_usable(model, "residuals")
        data, model = model.data if data is None else data, model.model
    model._rows(data)  # Refuses data that the model cannot describe.
    expected = misfit.expected_failures(data, model)
    if kind == "martingale":
        rows, excess = np.flatnonzero(data.observed), data.failures - expected
        every = {"failures": data.failures, "expected": expected, "residual": excess}
        every["cumulative"] = misfit.running_sum(data, excess)
        columns = {name: np.asarray(values)[rows] for name, values in every.items()}
    elif data.count is None:
        rows, lengths, censored = misfit.rescaled_times(data, expected)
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
class Goodness(HypothesisTest):
    """A test of fit. `aspects` has each pattern's own p-value, not adjusted for their number."""

    aspects: dict[str, float] = dataclasses.field(default_factory=dict)

    def summary(self) -> str:
        own = Table.of_rows(["pattern", "own p"], self.aspects.items(), formats={"own p": ".3f"})
        return sections(super().summary(), own)


@float64
def goodness_of_fit(
    fit: Fit,
    *,
    draws: int = 499,
    seed: int = 0,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Goodness:
    """Test whether the data could have come from the fitted model.

    Several patterns in the residuals are measured, on the data and on `draws` data sets that are
    simulated from the fit and fitted again. The statistic is the largest of the measures, each in
    standard deviations of its simulated law, so the p-value allows both for the fitting and for
    looking in several places.

    Args:
        executor: Any `concurrent.futures` executor; by default, a thread per core.
        progress: Whether to show a bar on standard error; by default, on a long run at a terminal.
    """
    check_usable(fit, "test of fit")
    check_count("draws", draws, 19)
    names = tuple(name for name, aspect in misfit.ASPECTS.items() if aspect.applies(fit.data))
    measure = functools.partial(misfit.measure_misfit, names)
    analyse = replicates.refitted_statistic(fit._space, measure, (len(names),))

    def simulate(*, by_count: bool) -> np.ndarray:
        source = replicates.simulated_like(fit.model, fit.data, by_count=by_count)
        return replicates.replicate(source, analyse, draws, seed, executor, progress)

    warnings, observed = [], measure(fit.data, fit.model)
    try:
        simulated = simulate(by_count=False)
    except ModelError:
        # Under a geometric rule, for one, infinitely many failures can come before a set time.
        try:
            simulated = simulate(by_count=True)
        except ModelError as error:
            raise ModelError(
                f"The test needs data sets like this one from the fit of {fit.name}, which cannot "
                f"give them; look at its residuals instead. {error}"
            ) from None
        warnings.append(
            "The fitted model cannot be simulated up to the systems' ends, so each was simulated "
            "to its number of failures, and the p-value is rougher."
        )
    simulated = simulated[np.isfinite(simulated).all(axis=1)]
    if len(simulated) < 19:
        raise ModelError(
            f"Only {len(simulated)} of {draws} data sets simulated from {fit.name} could be "
            "fitted, too few for a test. Raise draws, or choose a simpler model."
        )
    if lost := draws - len(simulated):
        warnings.append(f"{lost:,} of {counted(draws, 'draw')} had no maximum and were left out.")

    # The data count as one more draw, so that under the null all rows are exchangeable. The
    # fourth root makes the measures, which are sums of squares, about equally skewed.
    every = np.maximum(np.vstack([observed, simulated]), _NEGLIGIBLE) ** 0.25
    scores = (every - every.mean(axis=0)) / np.maximum(every.std(axis=0), _NEGLIGIBLE)
    largest = scores.max(axis=1)
    p_value = float(np.mean(largest >= largest[0]))
    conclusion = (
        f"There is no significant sign that {fit.name} misfits, which does not prove it right."
    )
    if p_value <= 0.05:
        advice = misfit.ASPECTS[names[int(np.argmax(scores[0]))]].advice
        conclusion = f"The data do not look like those of {fit.name}. Above all, {advice}."
    return Goodness(
        name=f"Goodness of fit of {fit.name}",
        statistic=float(largest[0]),
        p_value=p_value,
        conclusion=conclusion,
        warnings=tuple(warnings),
        method=f"parametric bootstrap, {len(simulated)} draws",
        aspects=dict(zip(names, np.mean(every >= every[0], axis=0).tolist(), strict=True)),
    )
