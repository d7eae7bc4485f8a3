"""Bayesian averaging over models and their parameters."""
