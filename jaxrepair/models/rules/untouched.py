"""The absence of any effect, which is not the same as a minimal repair."""

from jaxrepair.models.rules.rule import Change, Kept, Rule


class Untouched(Rule):
    """The action passes the system, or this mode of it, by as if it had not happened.

    A minimal repair also leaves the age as it was, but it closes a gap. A later Kijima I repair
    reaches back only to that, whereas it reaches through an action that left things untouched.
    """

    def _change(self) -> Change:
        return Change(Kept(1.0, 1.0))  # Never applied, since the action is hidden from the rules.

    def reading(self) -> str:
        return "leaves it untouched"
