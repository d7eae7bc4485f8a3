"""The steps of an analysis that need the parts of a machine. Other logs never import this."""

import dataclasses
from concurrent.futures import Future
from typing import Any

from jaxrepair.data.histories import Histories
from jaxrepair.decisions.forecasts.forecasting import forecast
from jaxrepair.decisions.plans.grouped.grouping import group_plan
from jaxrepair.inference.averaging.averaging import by_mode, common_length
from jaxrepair.inference.checks.goodness import check_fit
from jaxrepair.inference.checks.mode_labels import CLEAR_GAIN, gain_from_modes
from jaxrepair.inference.checks.sequential import Stopping
from jaxrepair.models.catalogue import outline_of_modes
from jaxrepair.models.modes.naming import FEWEST_FAILURES, failures_by_label
from jaxrepair.report import effort
from jaxrepair.report.findings import Parts
from jaxrepair.report.modelling import Models
from jaxrepair.report.pricing import Prices
from jaxrepair.report.steps import Steps, finished

# Of the parts that a plan renews, so many are checked, each with at most so many refits.
_MOST_CHECKS, _DRAWS_IN_A_CHECK = 4, 99


def examine_parts(data: Histories, steps: Steps, seed: int) -> Parts:
    """An average for each part, and whether the data bear out the split."""
    counts = failures_by_label(data)
    if not any(label and count >= FEWEST_FAILURES for label, count in counts.items()):
        return Parts(counts)
    outline, allowance = outline_of_modes(data, "own", None), effort.Allowance(effort.FOR_FITS)
    seen = {mode: outline.history(data, mode) for mode in outline.modes}
    length = common_length(seen.values(), data)
    models = {
        mode: Models(
            own, steps, seed, f" for {mode}", mode=mode, allowance=allowance, as_long_as=length
        )
        for mode, own in seen.items()
    }
    averages = finished({mode: each.average for mode, each in models.items()})
    if len(averages) < len(models):
        return Parts(counts)
    average = by_mode(averages, data, "own")
    gain = steps.start("test of the split", gain_from_modes, average).result()
    kinds = {mode: each.kinds for mode, each in models.items()}
    return Parts(counts, average, kinds, split=gain is not None and gain > CLEAR_GAIN)


def start_by_part(
    parts: Parts, steps: Steps, prices: Prices, ahead: dict[str, Any], level: float, seed: int
) -> tuple[Future[Any], Future[Parts | None]]:
    """The forecast, and the parts with their plan and its checks."""
    assert parts.average is not None
    average = parts.average
    shared: dict[str, Any] = {"level": level, "seed": seed}
    length = common_length((each.data for each in average.modes.values()), average.data)

    def planned() -> Parts:
        if (costs := prices.by_part(list(average.modes))) is None:
            return parts
        plan, checks = group_plan(average, **costs, **shared), {}
        for mode in [x for x, multiple in plan.multiples.items() if multiple][:_MOST_CHECKS]:
            fit = average.modes[mode].members[0].fit
            if fit.has_maximum and (most := effort.most_draws(fit)):
                asked = fit, Stopping(min(most, _DRAWS_IN_A_CHECK), early=True), seed
                checks[mode] = steps.start(
                    f"check of fit for {mode}", check_fit, *asked, as_long_as=length
                )
        return dataclasses.replace(parts, plan=plan, checks=finished(checks))

    return (
        steps.start("forecast", forecast, average, **ahead, **shared),
        steps.start("plan by part", planned),
    )
