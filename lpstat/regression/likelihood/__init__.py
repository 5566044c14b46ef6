"""Families whose parameters change from row to row, and their ties to statsmodels."""
