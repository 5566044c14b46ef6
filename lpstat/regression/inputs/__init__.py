"""What a regression is given: formulas, columns, and statsmodels' fits."""
