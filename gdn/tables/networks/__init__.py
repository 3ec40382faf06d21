"""From edge lists and neighbour rules to a table's graph."""
