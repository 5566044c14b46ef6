"""The model: a family and its predictors, with its fit, distributions and saved format."""
