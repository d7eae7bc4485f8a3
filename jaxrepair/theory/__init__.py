"""Exact properties of a given model."""
