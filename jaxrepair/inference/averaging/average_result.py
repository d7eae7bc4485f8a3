"""An average over models, and how it reads."""

import dataclasses
import math
from typing import Any

from jaxrepair._display import Result, Table, counted, paragraph, probability, sections
from jaxrepair.inference.averaging.average_record import AverageRecord
from jaxrepair.inference.fits import Fit

# The probability from which something is stated as a finding.
SETTLED = 0.95


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Average(AverageRecord, Result):
    """Several models of the same data, each weighted by its probability. `average` makes one.

    `to_frame` gives each model's prior, weight, log evidence and probability of wear.

    Attributes:
        data: The histories.
        warnings: The models and gaps that were left out, and other caveats.
    """

    _keys = ("weights", "wear_probability", "wear_verdict", "frailty_probability")

    @property
    def weights(self) -> dict[str, float]:
        """By name, the posterior probability of each model, the likeliest first."""
        return {each.fit.name: each.weight for each in self.members}

    @property
    def fits(self) -> dict[str, Fit]:
        """By name, each model's fit by maximum likelihood."""
        return {each.fit.name: each.fit for each in self.members}

    @property
    def wear_probability(self) -> float:
        """The probability that the hazard of a new system rises with age."""
        return min(math.fsum(x.weight * x.rising for x in self.members if x.rising > 0), 1.0)

    @property
    def wear_verdict(self) -> str:
        """Either "rising" or "falling", if that has a probability of 95%, or else "unsettled"."""
        falling = sum(each.weight * each.falling for each in self.members if each.falling > 0)
        if self.wear_probability >= SETTLED:
            return "rising"
        return "falling" if falling >= SETTLED else "unsettled"

    def _tabulate(self) -> Table:
        keys = ("prior", "weight", "log_evidence")
        columns = {
            "model": list(self.weights),
            **{key: [getattr(each, key) for each in self.members] for key in keys},
            "wear_probability": [each.rising for each in self.members],
        }
        return Table(
            columns,
            index=True,
            headings={"log_evidence": "ln evidence", "wear_probability": "P(wear)"},
            formats=dict.fromkeys(list(columns)[1:], ".3f") | {"log_evidence": ".2f"},
        )

    def to_dict(self) -> dict[str, Any]:
        return self._document(models=self._tabulate())

    def summary(self) -> str:
        verdict = {
            "rising": "There is wear-out.",
            "falling": "The hazard falls with age.",
            "unsettled": "The data do not settle whether there is wear-out.",
        }[self.wear_verdict]
        return sections(
            f"{self.name.capitalize()}, on {counted(self.data.num_failures, 'failure')}",
            self._tabulate(),
            paragraph(
                f"{verdict} The probability that it rises is {probability(self.wear_probability)}."
                if self.wear_verdict == "falling"
                else f"{verdict} Its probability is {probability(self.wear_probability)}."
            ),
        )
