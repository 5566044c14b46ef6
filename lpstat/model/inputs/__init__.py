"""Reads the columns that a model uses from the user's table."""
