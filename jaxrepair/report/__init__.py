"""Plots, the whole analysis and its HTML report."""
