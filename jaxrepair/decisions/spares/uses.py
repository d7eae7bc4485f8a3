"""Which stops take which part from the shelf, and how many simulated futures take."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float

from jaxrepair._display import listing
from jaxrepair.data.labels import fold
from jaxrepair.decisions.stops.fleet_futures import Fleet
from jaxrepair.errors import ModelError
from jaxrepair.inference.averaging.average_result import Average
from jaxrepair.inference.averaging.candidates import shows_pm
from jaxrepair.inference.evidence import Evidence
from jaxrepair.inference.nonparametric.stop_kinds import Kind
from jaxrepair.inference.space import Space
from jaxrepair.models.modes.events import PLANNED, RETIRED
from jaxrepair.models.rules.by_action import RENEWAL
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
            return _is_a_replacement(fleet.evidence, part, kind.action)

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
        choice = " To say which PM uses parts, give replacements (jaxrepair spares --replacements)."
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


def _is_a_replacement(evidence: Evidence, part: str | None, action: str) -> bool:
    """What leaves the shelf cannot depend on which of an average's models is drawn."""

    def renews(space: Space) -> bool:
        whole = part is None or not space.model.modes
        return _renews(space.general if whole else space.general.parts[part or ""], action)

    average = evidence.average
    if part is not None and evidence.by_mode is not None:
        average = evidence.by_mode.modes[part]
    if not isinstance(average, Average) or action == RENEWAL:
        return renews(evidence.space)
    # Without wear, an inspection looks just like a replacement, and is far commoner.
    shown = average.wear_verdict == "rising" or not shows_pm(average.data)
    return shown and sum(x.weight for x in average.drawn_from if renews(x.form)) > 0.5


def _renews(structure: Structure, action: str) -> bool:
    try:
        return structure.renews([action], [True])
    except ModelError:
        # The part has no rule for this action, which therefore passes it by.
        return False
