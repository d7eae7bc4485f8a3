"""When to do preventive maintenance, and what it costs."""
