"""The result of `heterogeneity`."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxrepair._display import Result, Table, counted, number, paragraph, sections
from jaxrepair.errors import ModelError
from jaxrepair.inference.checks.hypotheses import SIGNIFICANT, HypothesisTest
from jaxrepair.inference.power_law.scenario import KINDS, FleetScenario, against_like_systems

if TYPE_CHECKING:
    import pandas as pd

_MOST_SHOWN = 20


@dataclasses.dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class FleetScenarioTest(HypothesisTest):
    """A `HypothesisTest` of one scenario of `heterogeneity` against a larger one.

    Attributes:
        null, alternative: The numbers of the smaller and the larger scenario.
        name: What was tested.
        statistic: The value of the test statistic.
        p_value: The probability of a statistic at least as extreme if the null hypothesis is true.
        df: The degrees of freedom, or None if the test has none.
        conclusion: What the result means at the 5% level, in plain words.
        method: The distribution from which the p-value comes.
        draws: How many simulated draws the p-value rests on, or None if it is not simulated.
        warnings: Reasons to doubt the result.
    """

    null: int
    alternative: int

    @property
    def rejects(self) -> bool:
        """Whether the smaller scenario is rejected at the 5% level."""
        return self.p_value <= SIGNIFICANT


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Heterogeneity(Result):
    """Whether and how the systems of a fleet differ. `heterogeneity` makes one.

    `to_frame` has a row for each scenario, with its log-likelihood, criteria and status.

    Attributes:
        scenarios: A `FleetScenario` for each of the six, so that number n is `scenarios[n - 1]`.
        tests: The twelve nested tests by χ², each a `FleetScenarioTest`.
        simulated_tests: The tests behind the verdict, which are "shapes", "rates" and "trend".
            The last two are absent if the shapes differ.
        chosen: The simplest scenario that those tests leave.
        verdict: The conclusion in plain words.
        without_failures: The labels of the systems that had no failure.
        warnings: The scenarios that have no maximum, and other caveats.
    """

    scenarios: tuple[FleetScenario, ...]
    tests: tuple[FleetScenarioTest, ...]
    simulated_tests: dict[str, FleetScenarioTest]
    chosen: FleetScenario
    verdict: str
    without_failures: tuple[str | int, ...]
    warnings: tuple[str, ...]
    _keys = ("verdict", "differ", "tests", "simulated_tests", "without_failures")

    @property
    def differ(self) -> bool:
        """Whether the systems were found to differ."""
        return "own" in KINDS[self.chosen.number]

    def estimates(
        self, scenario: int = 1, *, level: float = 0.95, transform: bool = True
    ) -> "pd.DataFrame":
        """Each system's shape and scale under a scenario, with standard errors and intervals.

        Args:
            scenario: A number from 1 to 6.
            level, transform: As in `FleetScenario.confint`.
        """
        if scenario not in KINDS:
            raise ModelError(f"There is no scenario {scenario!r}. Give a number from 1 to 6.")
        return self.scenarios[scenario - 1].to_frame(level=level, transform=transform)

    def systems(self, *, level: float = 0.95) -> "pd.DataFrame":
        """Each system's failures against those of a like fleet, and its own shape and scale.

        `expected` comes from one power law for all. `ratio` is the failures divided by that, with
        an exact Poisson interval that takes `expected` as known.

        Args:
            level: The confidence level of the intervals.
        """
        return against_like_systems(self.scenarios, level).frame()

    def _tabulate(self) -> Table:
        names = ("loglik", "aic", "bic", "bic_by_systems", "status")
        rows = [
            {"scenario": each.number, "model": each.name, "parameters": each.num_parameters}
            | {name: getattr(each, name) for name in names}
            for each in self.scenarios
        ]
        formats, headings = dict.fromkeys(names[:3], ".2f"), {"aic": "AIC", "bic": "BIC"}
        return Table.of_records(
            rows, index=True, formats=formats, headings=headings, words=["model"]
        )

    def to_dict(self, *, level: float = 0.95) -> dict[str, Any]:
        """The result as `jaxrepair heterogeneity --json` gives it.

        Args:
            level: The confidence level of the intervals.
        """
        scenarios = [each.to_dict(level=level) for each in self.scenarios]
        return self._document(
            chosen=self.chosen.number,
            scenarios=scenarios,
            systems=against_like_systems(self.scenarios, level),
            level=level,
        )

    def summary(self, *, level: float = 0.95) -> str:
        """The verdict, the six scenarios, their tests, and the systems that stand out most.

        Args:
            level: The confidence level of the intervals.
        """
        title = (
            f"Heterogeneity of {counted(len(self.chosen.systems), 'system')} with "
            f"{counted(int(self.chosen.failures.sum()), 'failure')}, as power-law processes"
        )
        simulated = {(x.null, x.alternative): x.p_value for x in self.simulated_tests.values()}
        tests = [
            (
                f"{x.null} against {x.alternative}",
                x.statistic,
                x.df,
                number(x.p_value, 3),
                number(simulated.get((x.null, x.alternative)), 3),
            )
            for x in self.tests
        ]
        return sections(
            title,
            paragraph(self.verdict),
            self._tabulate().only(
                "scenario", "model", "parameters", "loglik", "aic", "bic", "status"
            ),
            Table.of_rows(["scenarios", "statistic", "df", "p by χ²", "p by simulation"], tests),
            self._most_notable_systems(level),
        )

    def _most_notable_systems(self, level: float) -> Table:
        names = (f"{name}{end}" for name in ("ratio", "shape") for end in ("", "_lower", "_upper"))
        systems = against_like_systems(self.scenarios, level).only(
            "system", "failures", "expected", *names
        )
        if len(systems) <= _MOST_SHOWN:
            return systems
        shown = np.argsort(-systems.columns["ratio_lower"], kind="stable")[:_MOST_SHOWN]
        return systems.take(shown).styled(
            note=f"These are the {_MOST_SHOWN} most clearly above their expected number; systems() "
            f"and --json give all. By chance alone, up to {50 * (1 - level):g}% of like "
            "systems have an interval wholly above 1."
        )
