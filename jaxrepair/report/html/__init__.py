"""An analysis as one HTML page."""
