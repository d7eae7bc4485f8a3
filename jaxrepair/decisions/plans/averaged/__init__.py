"""The plan of an average over models: one policy, costed under them all."""
