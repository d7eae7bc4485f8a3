"""Simulation studies."""

from jaxrepair.inference.studies.running import simulation_study

__all__ = ["simulation_study"]
