"""The thresholds and sample sizes that several mechanisms share."""

MIN_EXAMPLES = 4
"""Nothing is learned from fewer examples, such as births or steps of the world."""
MAX_UNITS = 400_000
"""Of data with more units than this, a stage learns from a random share of the states."""
MIN_CORRELATION = 0.1
"""A weaker correlation, however significant, is no reason to propose a mechanism."""
EXACT_SHARE = 0.1
"""A value counts as a point mass if at least this share of the examples equal it exactly."""
MAX_GROUPINGS = 4
"""The most fields whose groups are tried, such as household and village."""
USUAL_MOVES = 0.99
"""The quantile of the lengths of moves that is taken as the agents' range of movement."""
MAX_CELL_INPUTS = 200
"""The most inputs that an agent gets about the single cells around it."""
