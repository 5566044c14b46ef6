"""The departures, a file for each cause. A new file here is found without being listed."""
