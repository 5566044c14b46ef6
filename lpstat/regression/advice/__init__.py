"""What to use instead of a regression: the remedies, their average, and the call that fits one."""
