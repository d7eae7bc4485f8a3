"""Reproductions, studies and benchmarks that use only the public API."""
