"""Whether the systems of a fleet differ: Oliveira's six power-law scenarios, in plain NumPy."""

from jaxrepair.inference.scenarios.analysis import heterogeneity

__all__ = ["heterogeneity"]
