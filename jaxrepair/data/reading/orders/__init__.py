"""What a log says of each order beside its time: the part, the cost and the downtime."""
