"""Posteriors of any model, by NumPyro's NUTS."""
