"""A distribution for each row, tabulated so that many rows can be handled at once."""
