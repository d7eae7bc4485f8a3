"""The share of the time that systems run: observed, ahead and in the long run."""
