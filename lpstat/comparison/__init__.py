"""Families ranked on one sample."""
