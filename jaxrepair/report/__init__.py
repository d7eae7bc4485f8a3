"""Plots, the whole analysis and its HTML report."""

import lazy_loader

__getattr__ = lazy_loader.attach(__name__, submodules=["plots"])[0]
