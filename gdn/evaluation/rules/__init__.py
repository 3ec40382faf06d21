"""What a surrogate has learned, as curves of a response against an influence."""
