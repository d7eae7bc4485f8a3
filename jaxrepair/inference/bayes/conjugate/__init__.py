"""Posteriors of the power law that have closed forms."""
