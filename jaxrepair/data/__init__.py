"""Maintenance histories: the container, reading and checking files, and the bundled data sets."""

import lazy_loader

# The reader needs pandas, which a program that only uses `Histories` should not wait for.
__getattr__, __dir__, __all__ = lazy_loader.attach(__name__, submodules=["datasets"])
