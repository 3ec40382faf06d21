"""What independent draws cannot guarantee. A stage applies these to its draws."""
