"""Maintenance that follows a system's state, or a schedule of unequal intervals."""
