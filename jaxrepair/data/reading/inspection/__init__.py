"""All that is wrong with a log at once, and a draft of the settings that would read it."""
