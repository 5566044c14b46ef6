"""The search for regions of excess."""
