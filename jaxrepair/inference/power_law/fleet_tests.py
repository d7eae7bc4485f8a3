"""The six scenarios and their tests."""

import math

import numpy as np

from jaxrepair._random import Seed, random_streams
from jaxrepair.data.cautions import with_cautions
from jaxrepair.data.histories import Histories
from jaxrepair.data.spells import cut_spells, is_pm
from jaxrepair.errors import DataError
from jaxrepair.inference.checks.hypotheses import SIGNIFICANT, chi_square_tail
from jaxrepair.inference.checks.sequential import FEWEST_DRAWS, Outcome, Stopping
from jaxrepair.inference.power_law.calibration import simulated_test, usual_stopping
from jaxrepair.inference.power_law.fleet_result import FleetScenarioTest, Heterogeneity
from jaxrepair.inference.power_law.fleet_verdict import (
    describe_choices,
    describe_findings,
    warn_about_data,
    warn_about_fits,
)
from jaxrepair.inference.power_law.scenario import FleetScenario, fit_scenarios
from jaxrepair.inference.power_law.sufficient import tally_spells
from jaxrepair.models.dynamics.rows import check_histories

# For each scenario, those that are special cases of it.
_NESTED = {1: (2, 3, 4, 5, 6), 2: (4, 6), 3: (4, 5, 6), 4: (6,), 5: (6,)}


def heterogeneity(data: Histories, *, draws: int | None = None, seed: Seed = 0) -> Heterogeneity:
    """Test whether the systems differ, as power-law processes with minimal repair and perfect PM.

    The six scenarios are those of Oliveira (2010), from a shape and a scale for each system down
    to one constant rate for all. Beyond the thesis, systems may have PMs, late entry, counts or no
    failure, and the verdict rests on simulated tests. Covariates are not used.

    Args:
        data: The histories of two or more systems.
        draws: How many fleets to simulate for each test. By default there are 999, but a large
            fleet gets fewer and stops once the verdict at the 5% level is clear.
        seed: A whole number or a JAX key. The same seed gives the same result.

    Returns:
        A `Heterogeneity`.

    Example:
        >>> result = jrp.heterogeneity(jrp.datasets.load("boeing_three"))
        >>> result.differ, result.chosen.name
        (False, 'shape 1, common scale')
    """
    check_histories(data)
    cut = cut_spells(data, is_pm(data), renew_at_zero=False, each_row=data.count is not None)
    spells, present = tally_spells(data, cut).of_observed_units()
    if present.size < 2:
        raise DataError(
            f"Heterogeneity compares systems, but the data have {present.size} under observation. "
            "Name the column that tells them apart with columns= (--system-column)."
        )
    if not spells.failures.any():
        raise DataError(
            "No system has a failure after age zero, so there is nothing to compare. If some "
            "labels mean a failure, name them with failures=[...] (--failures)."
        )
    stopping = usual_stopping(spells) if draws is None else Stopping.of(draws, least=FEWEST_DRAWS)
    labels = tuple(data.systems[index] for index in present.tolist())
    scenarios = fit_scenarios(spells, labels)
    tests = tuple(
        _by_chi_square(scenarios[null - 1], scenarios[alternative - 1])
        for alternative, nulls in _NESTED.items()
        for null in nulls
    )
    stream = random_streams(seed, 1)[0]
    simulated: dict[str, FleetScenarioTest] = {}
    outcomes: dict[str, Outcome] = {}

    def rejects(question: str, null: int, alternative: int) -> bool:
        ratio, outcome = simulated_test(spells, null, alternative, stopping, stream)
        pair, law = (
            (scenarios[null - 1], scenarios[alternative - 1]),
            outcome.describe("simulation"),
        )
        outcomes[question] = outcome
        simulated[question] = _test(*pair, ratio, outcome.p_value, law, draws=outcome.draws)
        return simulated[question].rejects

    if rejects("shapes", 3, 1):
        # The χ² law errs towards rejecting, so it can be trusted when it keeps the common scale.
        chosen = 2 if tests[0].p_value > SIGNIFICANT else 1
    else:
        chosen = 3 if rejects("rates", 4, 3) else 4
        chosen += 0 if rejects("trend", chosen + 2, chosen) else 2
    quiet = tuple(labels[index] for index in np.flatnonzero(scenarios[0].failures == 0))
    findings = describe_findings(scenarios, chosen, outcomes)
    return Heterogeneity(
        scenarios=scenarios,
        tests=tests,
        simulated_tests=simulated,
        chosen=scenarios[chosen - 1],
        verdict=f"{findings} {describe_choices(scenarios, tests, chosen)}",
        without_failures=quiet,
        warnings=with_cautions(
            data.cautions,
            (*warn_about_data(data, cut, present), *warn_about_fits(scenarios, quiet, spells)),
        ),
    )


def _by_chi_square(null: FleetScenario, alternative: FleetScenario) -> FleetScenarioTest:
    df = alternative.num_parameters - null.num_parameters
    statistic = p_value = math.nan
    if null.has_maximum and alternative.has_maximum and df > 0:
        statistic = max(2 * (alternative.loglik - null.loglik), 0.0)
        p_value = chi_square_tail(statistic, df)
    return _test(null, alternative, statistic, p_value, f"χ² on {df} df", df=df)


def _test(
    null: FleetScenario,
    alternative: FleetScenario,
    statistic: float,
    p_value: float,
    law: str,
    *,
    df: int | None = None,
    draws: int | None = None,
) -> FleetScenarioTest:
    smaller, larger = (f"scenario {each.number} ({each.name})" for each in (null, alternative))
    if math.isnan(p_value):
        lacking = [str(each.number) for each in (alternative, null) if not each.has_maximum]
        conclusion = "The data hold nothing that tells these two apart."
        if lacking and df is not None:
            conclusion = f"There is no test, as scenario {' and '.join(lacking)} has no maximum."
    else:
        verb = "fits" if p_value <= SIGNIFICANT else "does not fit"
        conclusion = f"{larger.capitalize()} {verb} significantly better than {smaller}."
    return FleetScenarioTest(
        name=f"Likelihood-ratio test of {smaller} against {larger}",
        statistic=statistic,
        p_value=p_value,
        df=df,
        conclusion=conclusion,
        method=law,
        draws=draws,
        null=null.number,
        alternative=alternative.number,
    )
