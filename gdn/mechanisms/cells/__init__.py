"""A grid of cells with fields of their own, which agents read and change."""
