"""What to use instead: the result, wording and plots of one sample's recommendation."""
