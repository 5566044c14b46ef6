"""A family whose parameters change from row to row, and its maximum likelihood."""
