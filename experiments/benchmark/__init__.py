"""Speed and memory, against SurPyval in the same run."""
