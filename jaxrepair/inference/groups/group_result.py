"""The result of comparing groups of assets."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxrepair._display import Result, Table, listing, number, paragraph, sections
from jaxrepair.data.histories import Histories
from jaxrepair.inference.checks.hypotheses import SIGNIFICANT, HypothesisTest
from jaxrepair.inference.fits import Fit
from jaxrepair.inference.nonparametric.mean_cumulative import MeanCumulative

if TYPE_CHECKING:
    import pandas as pd


@dataclasses.dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class GroupComparison(Result):
    """One model fitted to each group of assets, and a test of their difference.

    `compare_groups` makes one. `to_frame` has a row for each group, with its systems, failures,
    MTBF, estimates, standard errors and status.

    Attributes:
        name: The name of the model.
        shared: The parameters that have one value for all groups.
        fits: The `Fit` of each group that has a failure. Shared parameters are fixed in these.
        se: The standard errors of each group, which allow for estimating the shared parameters.
        pooled: The `Fit` that ignores the groups.
        loglik: The log-likelihood of the tested groups together, each under its own fit.
        test: The `HypothesisTest` of the groups against the pooled fit. It is None if fewer than
            two groups can be fitted.
        mcf: The `MeanCumulative` of each group.
        reference: The group with the most systems, whose curve `difference` subtracts.
        level: The confidence level of the bands.
        warnings: The groups and systems that were left out, and other caveats.
    """

    name: str
    shared: tuple[str, ...]
    fits: dict[str, Fit]
    se: dict[str, dict[str, float]]
    pooled: Fit
    loglik: float
    test: HypothesisTest | None
    mcf: dict[str, MeanCumulative]
    reference: str
    level: float
    warnings: tuple[str, ...]
    _groups: dict[str, Histories]
    _difference: Table

    _keys = ("name", "shared", "loglik", "differ", "test", "mcf", "reference", "level")

    @property
    def differ(self) -> bool:
        """Whether the test finds a difference at the 5% level."""
        return self.test is not None and self.test.p_value <= SIGNIFICANT

    @property
    def difference(self) -> "pd.DataFrame":
        """Each group's mean cumulative function less the reference's, with a pointwise band."""
        return self._difference.frame()

    def _tabulate(self) -> Table:
        def record(group: str, data: Histories) -> dict[str, Any]:
            fit, names = self.fits.get(group), self.pooled.free
            params = fit.params if fit and fit.has_maximum else {}
            time = float(data.gap @ data.observed)
            return {
                "group": group,
                "systems": data.num_systems,
                "failures": data.num_failures,
                "mtbf": time / data.num_failures if data.num_failures else np.nan,
                **{name: params.get(name, np.nan) for name in names},
                **{f"{name}_se": self.se.get(group, {}).get(name, np.nan) for name in names},
                "status": fit.status if fit else "no failures",
            }

        return Table.of_records([record(*each) for each in self._groups.items()], index=True)

    def to_dict(self) -> dict[str, Any]:
        pooled = {"params": self.pooled.params, "loglik": self.pooled.loglik}
        return self._document(groups=self._tabulate(), pooled=pooled, difference=self._difference)

    def summary(self) -> str:
        test = self.test.summary() if self.test else paragraph("The groups could not be tested.")
        return sections(estimates_by_group(self), test, last_differences(self))


def estimates_by_group(found: GroupComparison) -> Table:
    """For reading: each estimate with its standard error in brackets."""
    columns = dict(found._tabulate().columns)
    for name in found.pooled.free:
        columns[name] = [
            number(value) + ("" if np.isnan(error) else f" ({number(error, 2)})")
            for value, error in zip(columns[name], columns.pop(f"{name}_se"), strict=True)
        ]
    sharing = f", sharing {listing(found.shared)}" if found.shared else ""
    return Table(
        columns,
        title=f"{found.name} for each group{sharing}; standard errors are in brackets",
        headings={"mtbf": "MTBF"},
        words=["status"],
    )


def last_differences(found: GroupComparison) -> Table | None:
    """Each group against the reference, at the greatest age that both have reached."""
    group = np.asarray(found._difference.columns["group"])
    if not group.size:
        return None
    last = np.flatnonzero(np.append(group[1:] != group[:-1], True))
    title = f"Failures per system so far, less those of {found.reference}, with no model"
    return found._difference.take(last).styled(title=title, headings={"time": "by age"})
