"""LP scores, tests and sharpening when each row has a null of its own."""
