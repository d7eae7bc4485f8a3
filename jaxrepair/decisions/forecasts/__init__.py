"""The next failures of real systems."""
