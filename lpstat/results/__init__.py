"""What the results of every feature share."""
