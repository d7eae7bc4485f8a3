"""The absence of any effect, which is not the same as a minimal repair."""

from jaxrepair.models.rules.rule import Change, Kept, Rule


class Untouched(Rule):
    """An action that passes the system, or one of its modes, by as if it had not happened.

    A minimal repair also leaves the age as it was, but it closes a gap. A later Kijima I repair
    reaches back only to a minimal repair, whereas it reaches through an action with this rule.

    Example:
        >>> model = jrp.VirtualAge(jrp.Weibull(100.0, 2.5), jrp.KijimaI(0.5), pm=jrp.Untouched())
        >>> data = jrp.read({"time": [60.0, 100.0], "event": ["pm", "failure"]})
        >>> print(model.effective_ages(data))
        [60. 50.]
    """

    def _change(self) -> Change:
        return Change(Kept(1.0, 1.0))  # Never applied, since the action is hidden from the rules.

    def reading(self) -> str:
        return "leaves it untouched"
