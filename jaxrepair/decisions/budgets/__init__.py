"""What orders cost: by kind, as the default of a plan, and as a budget."""
