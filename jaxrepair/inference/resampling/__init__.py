"""Uncertainty from repeated draws, of data sets or of parameters."""
