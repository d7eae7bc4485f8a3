"""What is computed from a posterior's draws."""
