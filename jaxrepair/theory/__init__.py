"""Exact properties of a given model."""

import lazy_loader

__getattr__ = lazy_loader.attach(__name__, submodules=["wara"])[0]
