"""The last stage of reading: from meaningful cells to each system's events."""
