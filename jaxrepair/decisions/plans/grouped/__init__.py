"""One calendar for the parts of a machine, which share the cost of each stop."""
