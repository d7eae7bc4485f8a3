"""Differentiable models of repairable systems, from a maintenance log to a plan."""

import lazy_loader

from jaxrepair import _installation  # noqa: F401 (it notes when the package was imported)

# The public names are listed once, in __init__.pyi. Each is imported on first use, so that a
# command pays for NumPyro or matplotlib only if it needs them.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__version__ = "0.1.0"
