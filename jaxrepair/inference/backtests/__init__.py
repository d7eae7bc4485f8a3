"""Predictions made from part of a log, and scored on what came next."""
