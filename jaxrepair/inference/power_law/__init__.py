"""The power-law process in plain NumPy: reliability growth, and whether systems differ."""
