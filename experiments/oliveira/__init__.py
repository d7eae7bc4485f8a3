"""Oliveira (2010): the best maintenance period, and whether the systems of a fleet differ."""

from experiments import harness
from experiments.oliveira import aircraft, study, transformers


def run(experiment: harness.Experiment) -> None:
    transformers.run(experiment)
    aircraft.run(experiment)
    study.run(experiment)
