"""What the entries of one column mean: labels, numbers or times."""
