"""Plans and costs from new to a horizon, where a PM need not make a system new."""
