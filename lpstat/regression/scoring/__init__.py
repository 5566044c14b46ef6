"""Scored data that are stored as rows, each with a null of its own."""
