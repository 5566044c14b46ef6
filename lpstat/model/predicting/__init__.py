"""Prediction for new rows, from a fit, a recommendation or a saved model alike."""
