"""Which of a model's rules applies to an action."""

from collections.abc import Mapping

from jaxrepair._display import listing
from jaxrepair.data.labels import FAILURE_WORDS, PM_WORDS, fold
from jaxrepair.errors import ModelError
from jaxrepair.models.parameters import CORRECTIVE
from jaxrepair.models.rules.kijima import Perfect
from jaxrepair.models.rules.rule import Rule

PREVENTIVE = "pm"
# A policy may renew a system although its PM does not, at a planned stop or at a failure.
RENEWAL, RENEWAL_AT_FAILURE = "as new", "as new at failure"


def find_rule(
    rules: Mapping[str, Rule], label: str, *, preventive: bool, pm_as_corrective: bool
) -> tuple[str | None, Rule]:
    """The rule under the action's own label, or else the one for its kind, with its key."""
    folded = {fold(key): rule for key, rule in rules.items()}
    if fold(label) in folded and not (fold(label) == PREVENTIVE and not preventive):
        return fold(label), folded[fold(label)]
    if label in (RENEWAL, RENEWAL_AT_FAILURE):
        return None, Perfect()
    as_corrective = not preventive or pm_as_corrective
    words = FAILURE_WORDS if as_corrective else PM_WORDS
    for key in (CORRECTIVE if as_corrective else PREVENTIVE, *sorted(words)):
        if key in folded and (key in (CORRECTIVE, PREVENTIVE) or len(words & set(folded)) == 1):
            return key, folded[key]
    if not as_corrective:
        return None, Perfect()
    raise ModelError(
        f"The model has no rule for the action {label!r}, only for {listing(rules)}. "
        f"Add one under that label, or under {CORRECTIVE!r} for all corrective actions."
    )
