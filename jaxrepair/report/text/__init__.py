"""An analysis in words and tables."""
