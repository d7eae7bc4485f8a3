"""Baselines, repair rules, the processes made of them, simulation and PM policies."""
