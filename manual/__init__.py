"""The tools that check the manual, fill in its outputs and pictures, and build its site."""
