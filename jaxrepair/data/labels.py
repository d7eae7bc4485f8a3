"""The event and action labels that need no explanation from the user."""

FAILURE_WORDS = frozenset({"failure", "cm", "corrective", "repair"})
PM_WORDS = frozenset({"pm", "preventive", "service", "overhaul"})


def fold(label: str) -> str:
    """The form in which labels are compared: case and surrounding spaces do not count."""
    return label.strip().casefold()
