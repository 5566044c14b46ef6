"""What to use instead: several starts, each sharpened, and their average."""
