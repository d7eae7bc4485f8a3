"""The models of an analysis: which are fitted, their ranking and average, and on which reading."""

from concurrent.futures import Future
from typing import Any

import numpy as np

from jaxrepair._display import counted, listing
from jaxrepair.data.histories import Histories
from jaxrepair.errors import ModelError
from jaxrepair.inference.averaging.average_result import Average
from jaxrepair.inference.averaging.candidates import (
    FAILURES_PER_PARAMETER,
    Candidate,
    prior_weights,
    usual_models,
)
from jaxrepair.inference.averaging.weighing import shared_form, weigh
from jaxrepair.inference.fits import Fit
from jaxrepair.inference.mle.comparison import Comparison, compare
from jaxrepair.inference.mle.fitting import fit_space
from jaxrepair.report import effort
from jaxrepair.report.findings import fit_step
from jaxrepair.report.steps import Steps, finished

_PLAINEST = (("hpp", None), ("nhpp", None))
# Two readings differ in their findings past these changes in the rate of failures, as a share,
# and in the probability of wear.
_OTHER_RATE, _OTHER_PROBABILITY = 0.05, 0.1
# A reading that moves less than this share of the failures and of the time is not worth fitting.
_TRIFLING = 0.005


class Models:
    """The fits of one reading of the data, and their average. All start at once.

    Attributes:
        kinds: By name, what each model that was tried supposes.
    """

    def __init__(
        self,
        data: Histories,
        steps: Steps,
        seed: int,
        reading: str = "",
        *,
        mode: str | None = None,
        allowance: effort.Allowance | None = None,
        as_long_as: int = 0,
    ) -> None:
        self.data, self._steps, self._as_long_as = data, steps, as_long_as
        self.kinds: dict[str, Candidate] = {}
        self._fits: dict[str, Future[Fit | None]] = {}
        wanted, allowance = usual_models(data, mode), allowance or effort.Allowance(effort.FOR_FITS)
        start: Any = steps.start if mode is None else steps.start_quietly
        # If the work runs short, the models that were needed least go without.
        for kind in sorted(wanted, key=lambda each: each[:2] not in _PLAINEST):
            space = kind.space(data)
            self.kinds[space.name], step = kind, fit_step(space.name) + reading
            needed = kind[:2] in _PLAINEST and not kind.frailty
            if allowance.covers(effort.of_a_fit(space, data), needed=needed):
                # It has no grid, so its twin's slower steps cost less than compiling its own.
                twinned = kind.model == "decision" and kind._replace(frailty="gamma") in wanted
                form = shared_form(space, frail=True) if twinned else None
                self._fits[space.name] = start(step, fit_space, space, data, as_long_as, form)
            else:
                steps.skip(step, "It would take long on these data; `jaxrepair fit` can fit it.")
        self.average = steps.start(f"average{reading}", self._averaged, wanted, seed)

    def _averaged(self, wanted: list[Candidate], seed: int) -> Average:
        """The same as `average("auto", data)`, if every model could be afforded."""
        fits = {self.kinds[name]: fit for name, fit in finished(self._fits).items()}
        if not fits:
            raise ModelError("No model could be fitted.")
        fitted = [kind for kind in wanted if kind in fits]
        return weigh([fits[kind] for kind in fitted], prior_weights(fitted), seed, self._as_long_as)

    def ranking(self, systems_differ: bool) -> Comparison | None:
        """By AIC, which unlike the average needs several failures for each parameter."""
        data, fits = self.data, finished(self._fits)
        most = max(
            data.num_failures // FAILURES_PER_PARAMETER, len(Candidate("hpp").space(data).free)
        )
        plain = {name: fit for name, fit in fits.items() if not self.kinds[name].frailty}
        if large := [name for name, fit in plain.items() if len(fit.free) > most]:
            self._steps.skip(
                "larger models",
                f"{counted(data.num_failures, 'failure')} cannot rank {listing(large, 12)} by AIC, "
                f"which needs {FAILURES_PER_PARAMETER} for each parameter. The average has them.",
            )
        ranked = [fit for name, fit in plain.items() if name not in large]
        if ranked and systems_differ:
            twins = [x for name, x in fits.items() if name not in plain and len(x.free) <= most]
            leaders = compare(ranked, data).simplest, *compare(ranked + twins, data).tied
            shown = (*_PLAINEST, *(self.kinds[fit.name][:2] for fit in leaders))
            ranked += [fit for fit in twins if self.kinds[fit.name][:2] in shown]
        return compare(ranked, data) if ranked else None


def reading_to_rest_on(
    data: Histories, safer: Histories | None, steps: Steps, seed: int
) -> tuple[Models, str | None, bool]:
    """The models as read, or those of a safer reading that finds otherwise and the old verdict.

    The last is whether there is a safer reading that is known to find much the same.
    """
    changes = np.zeros(2) if safer is None else np.log(_totals(safer) / _totals(data))
    as_read = Models(data, steps, seed)
    if safer is None or np.abs(changes).max() < _TRIFLING:
        return as_read, None, safer is not None
    other = Models(safer, steps, seed, " on the safer reading")
    first, second = as_read.average.result(), other.average.result()
    if first is None or second is None:
        return as_read if second is None else other, None, False
    differ = (
        first.wear_verdict != second.wear_verdict
        or abs(first.wear_probability - second.wear_probability) > _OTHER_PROBABILITY
        or abs(changes[0] - changes[1]) > _OTHER_RATE
    )
    return (other, first.wear_verdict, False) if differ else (as_read, None, True)


def _totals(data: Histories) -> np.ndarray:
    return np.array([data.num_failures, max(float(data.gap @ data.observed), 1e-300)])
