"""From all the evidence on a surrogate to a pass or a failure."""
