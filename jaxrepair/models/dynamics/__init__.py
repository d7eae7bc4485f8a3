"""What compiled code works with: the interface of a process, and its implementations."""
