"""Finding the mechanisms that a model has, and training a surrogate with just those."""
