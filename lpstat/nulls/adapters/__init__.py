"""Families that are made from what a user brings: tables, draws, and other libraries' models."""
