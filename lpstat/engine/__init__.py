"""Test statistics, their calibration, resampling, bands and power. All of it works on batches."""
