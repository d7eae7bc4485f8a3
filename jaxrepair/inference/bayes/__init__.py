"""Posteriors: by NUTS for any model, and exactly for the power law."""
