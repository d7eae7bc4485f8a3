"""Series systems of renewing parts."""
