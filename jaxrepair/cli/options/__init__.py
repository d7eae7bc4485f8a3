"""The options that several commands share, and how they become arguments."""
