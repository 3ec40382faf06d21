"""Building a table's graph from edge lists and neighbour rules."""
