"""The families that come with lpstat, a file for each."""
