"""The compiled search for the best maximum: from a `Problem` to a `Solution`."""
