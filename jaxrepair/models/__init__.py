"""Baselines, repair rules, the processes made of them, simulation and PM policies."""

import lazy_loader

__getattr__ = lazy_loader.attach(__name__, submodules=["policies"])[0]
