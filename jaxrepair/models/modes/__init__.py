"""Machines with several modes of failure, each with a process of its own."""
