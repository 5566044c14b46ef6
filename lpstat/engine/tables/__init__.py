"""Scored data that are stored as frequency tables."""
