"""Which stops take which part from the shelf, and how many simulated futures take."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float

from jaxrepair._display import listing
from jaxrepair.data.labels import fold
from jaxrepair.decisions.stops.fleet_futures import Fleet
from jaxrepair.errors import ModelError
from jaxrepair.inference.evidence import Evidence, evidence_of
from jaxrepair.inference.nonparametric.stop_kinds import Kind
from jaxrepair.models.modes.events import PLANNED, RETIRED
from jaxrepair.models.structure import Structure


class Uses(NamedTuple):
    """By part, the kinds of stop that use one. A model without modes has the one part None."""

    parts: list[str | None]
    failures: Bool[np.ndarray, "parts kinds"]
    planned: Bool[np.ndarray, "parts kinds"]

    @classmethod
    def of(cls, fleet: Fleet, replacements: Sequence[str] | None) -> Self:
        """`replacements` are the planned actions that use a part, or None for those that renew."""
        modes = fleet.evidence.space.model.modes
        parts: list[str | None] = [x for x in modes if x not in (PLANNED, RETIRED)] or [None]
        named = None if replacements is None else _known(fleet, replacements)

        def replaces(kind: Kind, part: str | None) -> bool:
            if (
                not kind.planned
                or kind.action is None
                or kind.part not in (None, "", PLANNED, part)
            ):
                return False
            if named is not None:
                return fold(kind.action) in named
            # What leaves the shelf cannot depend on which of an average's models is drawn.
            return any(_renews(each, kind.action) for each in _structures(fleet.evidence, part))

        failures = [[not x.planned and x.part == part for x in fleet.kinds] for part in parts]
        planned = [[replaces(x, part) for x in fleet.kinds] for part in parts]
        return cls(parts, np.array(failures), np.array(planned))

    def totals(
        self, stops: Float[np.ndarray, "kinds futures"]
    ) -> Float[np.ndarray, "2 parts futures"]:
        """The parts used at failures and at planned stops. No product, since some may be inf."""
        return np.array([[stops[row].sum(axis=0) for row in table] for table in self[1:]])

    def in_words(self, kinds: Sequence[Kind]) -> str:
        used = np.array(self.planned.any(axis=0))
        idle = [x.label for x, own in zip(kinds, used, strict=True) if x.planned and not own]
        words = "Each failure uses one part"
        if used.any():
            every = not idle and used.sum() > 1
            labels = listing((x.label for x, own in zip(kinds, used, strict=True) if own), 4)
            what = "so does each {}" if self.parts == [None] else "each {} uses those it replaces"
            words += f", and {what.format('PM' if every else labels)}"
        words += f". No part is used by {listing(idle, 4)}" if idle else ""
        choice = " The option replacements of spares says which PM uses parts."
        return f"{words}.{choice if idle or used.any() else ''}"


def _known(fleet: Fleet, replacements: Sequence[str]) -> set[str]:
    labels = [replacements] if isinstance(replacements, str) else list(replacements)
    planned = dict.fromkeys(x.action for x in fleet.kinds if x.planned and x.action)
    if unknown := [x for x in labels if fold(str(x)) not in map(fold, planned)]:
        coming = f"Choose among {listing(planned)}" if planned else "No PM comes, so leave it out"
        raise ModelError(
            f"replacements (--replacements) names {listing(unknown)}, which is no planned action "
            f"within the horizon. {coming}."
        )
    return {fold(label) for label in labels}


def _structures(evidence: Evidence, part: str | None) -> list[Structure]:
    """Those of all the models that a part may have."""
    if part is not None and evidence.by_mode is not None:
        return _structures(evidence_of(evidence.by_mode.modes[part], "stock of spares"), None)
    return [x.general if part is None else x.general.parts[part] for x in evidence.spaces]


def _renews(structure: Structure, action: str) -> bool:
    try:
        return structure.renews([action], [True])
    except ModelError:
        # The part has no rule for this action, which therefore passes it by.
        return False
