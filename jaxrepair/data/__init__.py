"""Maintenance histories: the container, reading and checking files, and the bundled data sets."""
