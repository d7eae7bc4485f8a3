"""Plans for the long run, where each PM makes a system new and so starts a like cycle."""
