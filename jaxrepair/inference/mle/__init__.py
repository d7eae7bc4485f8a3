"""Maximum likelihood: the global search, and the intervals and rankings that rest on it."""
