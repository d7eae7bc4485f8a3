"""The result of a hypothesis test."""

import dataclasses

from jaxrepair._display import Result, Table, number, paragraph, printable

# The level at which every conclusion is worded.
SIGNIFICANT = 0.05


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class HypothesisTest(Result):
    """A test of some null hypothesis. `lrt` and `trend_test` make one.

    Attributes:
        name: What was tested.
        statistic: The value of the test statistic.
        p_value: The probability of a statistic at least as extreme if the null hypothesis is true.
        df: The degrees of freedom, or None if the test has none.
        conclusion: What the result means at the 5% level, in plain words.
        method: The distribution from which the p-value comes.
        draws: How many simulated draws the p-value rests on, or None if it is not simulated.
        warnings: Reasons to doubt the result.
    """

    name: str
    statistic: float
    p_value: float
    df: float | None = None
    conclusion: str = ""
    warnings: tuple[str, ...] = ()
    method: str = ""
    draws: int | None = dataclasses.field(default=None, kw_only=True)

    def summary(self) -> str:
        figures = f"statistic {number(self.statistic, 5)}"
        figures += "" if self.df is None else f", df {self.df:g}"
        figures += f", p = {number(self.p_value, 3)}" + (f" ({self.method})" if self.method else "")
        return "\n".join([printable(self.name), figures, paragraph(self.conclusion)]).rstrip()

    def _tabulate(self) -> Table:
        return Table.of_records(
            [self._attributes("name", "statistic", "df", "p_value", "conclusion")]
        )


def chi_square_tail(statistic: float, df: float) -> float:
    """P(χ² ≥ statistic); with no degrees of freedom the variable is zero."""
    from scipy.special import chdtrc

    return float(statistic <= 0) if df == 0 else float(chdtrc(df, max(statistic, 0.0)))
