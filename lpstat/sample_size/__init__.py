"""Power curves and sample sizes."""
