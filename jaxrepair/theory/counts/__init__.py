"""How many failures a process brings."""
