"""Simulated histories, and the policies that plan their maintenance."""

import lazy_loader

__getattr__ = lazy_loader.attach(__name__, submodules=["policies"])[0]
