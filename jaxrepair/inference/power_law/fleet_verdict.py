"""The verdict on a fleet and its caveats, in plain words."""

import math
from collections.abc import Sequence

import numpy as np

from jaxrepair._display import counted, listing, number
from jaxrepair.data.histories import Histories
from jaxrepair.data.spells import Spells
from jaxrepair.inference.checks.hypotheses import SIGNIFICANT
from jaxrepair.inference.checks.sequential import Outcome
from jaxrepair.inference.power_law.fleet_result import FleetScenarioTest
from jaxrepair.inference.power_law.scenario import FleetScenario
from jaxrepair.inference.power_law.sufficient import Tallies

_FEW_FAILURES = 10
# Above this p-value a significant difference is only "some evidence".
_CONVINCING = 0.01


def _p(test: Outcome) -> str:
    """'p = 0.03', or 'p ≤ 0.001' where no draw reached the statistic."""
    return f"p {'=' if test.reached else '≤'} {number(test.p_value, 2)}"


def describe_findings(
    scenarios: Sequence[FleetScenario], chosen: int, tests: dict[str, Outcome]
) -> str:
    shapes, failures = tests["shapes"], scenarios[0].failures

    def differ(test: Outcome) -> str:
        clear = test.p_value <= _CONVINCING or not test.reached
        return "The systems differ" if clear else "There is some evidence that the systems differ"

    if chosen <= 2:
        sentences = [f"{differ(shapes)} in how their failure rate changes with age ({_p(shapes)})."]
    else:
        rates, trend = tests["rates"], tests["trend"]
        sentences = [
            "The data cannot show whether the systems fail equally often."
            if math.isnan(rates.p_value)
            else f"{differ(rates)} in how often they fail ({_p(rates)})."
            if rates.p_value <= SIGNIFICANT
            else f"The systems were not found to differ in how often they fail ({_p(rates)}).",
            "There are too few failures to compare how they age."
            if math.isnan(shapes.p_value)
            else f"No difference was found in how they age ({_p(shapes)}).",
        ]
        if trend.p_value <= SIGNIFICANT:
            shape = scenarios[chosen - 1].params["shape"]
            sentences.append(
                f"The failure rate changes with age (shape {number(shape, 3)}, {_p(trend)})."
            )
        elif not math.isnan(trend.p_value):
            sentences.append(f"No change of the failure rate with age was found ({_p(trend)}).")
    if chosen in (4, 6) and failures.mean() < _FEW_FAILURES:
        sentences.append(
            f"With {number(failures.mean(), 2)} failures a system, modest differences could "
            "go unseen."
        )
    return " ".join(sentences)


def describe_choices(
    scenarios: Sequence[FleetScenario], tests: Sequence[FleetScenarioTest], chosen: int
) -> str:
    rejected = {test.null for test in tests if test.rejects}
    kept = [each for each in scenarios if each.has_maximum and each.number not in rejected]
    by_chi_square = min(kept, key=lambda each: (each.num_parameters, -each.loglik)).number
    by_aic = min(scenarios, key=lambda each: each.aic).number
    by_bic = min(scenarios, key=lambda each: each.bic).number
    return (
        f"That points to scenario {chosen} ({scenarios[chosen - 1].name}). The χ² tests alone "
        f"choose {by_chi_square}, AIC {by_aic} and BIC {by_bic}. All of this takes repairs to be "
        "minimal and PM perfect."
    )


def warn_about_data(data: Histories, spells: Spells, present: np.ndarray) -> list[str]:
    warnings = []
    if absent := np.setdiff1d(np.arange(data.num_systems), present).tolist():
        warnings.append(
            f"System {listing(data.systems[index] for index in absent)} was not observed for any "
            "length of time, and is left out."
        )
    at_zero = np.asarray(data.failed) & (spells.age == 0)
    if data.resolution is None and at_zero.any():
        warnings.append(
            f"The failure at row {listing(np.asarray(data.source_row)[at_zero])} comes at age "
            "zero, where a power law has no density, and is left out. To keep it, read the data "
            'with ties="censor" (--ties).'
        )
    elif data.resolution is not None and np.any(data.failed & (data.gap == 0)):
        warnings.append(
            "Tied failures are taken at their recorded age, or at half the resolution if that is "
            "zero, so the log-likelihoods are not comparable with those of fit."
        )
    if data.covariates:
        warnings.append(
            f"The covariates ({listing(data.covariates)}) are not used here, and may explain "
            "any difference. Fit them with fit."
        )
    return warnings


def warn_about_fits(
    scenarios: Sequence[FleetScenario], quiet: Sequence[str | int], spells: Tallies
) -> list[str]:
    warnings, failures = [], scenarios[0].failures
    if quiet:
        warnings.append(
            f"{counted(len(quiet), 'system')} had no failure: {listing(quiet, 30)}. Their time "
            "under observation counts in every scenario that was fitted."
        )
    owners: dict[str, list[int]] = {}
    for scenario in scenarios:
        for warning in scenario.warnings:
            owners.setdefault(warning, []).append(scenario.number)
    warnings += [f"Scenario {listing(numbers)}: {text}" for text, numbers in owners.items()]
    # The mean of a system's share of a statistic exceeds its χ²'s by up to about 1/failures.
    if np.sum(1 / np.maximum(failures, 1)) > 0.5 * math.sqrt(failures.size):
        warnings.append(
            "The χ² p-values, AIC and BIC of scenarios 1, 2, 3 and 5 are unreliable with this few "
            "failures in each system, as are a system's own shape and scale. The verdict uses the "
            "simulated p-values, which allow for that."
        )
    # Each such failure moves the score of the shape by one, whose variance is the failures' number.
    if (closing := int(spells.closing.sum())) > 0.3 * math.sqrt(failures.sum()):
        warnings.append(
            f"{counted(closing, 'failure')} ended a system's observation or led to a PM. With a "
            "scale for each system that inflates the shapes, so the χ² tests of scenario 5 "
            "overstate the trend. The simulated tests allow for it."
        )
    return warnings
