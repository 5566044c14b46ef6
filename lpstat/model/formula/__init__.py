"""Formulas in R's notation, and the designs that they give."""
