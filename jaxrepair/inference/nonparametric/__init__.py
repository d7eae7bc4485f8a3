"""Estimates that suppose no family of models."""
