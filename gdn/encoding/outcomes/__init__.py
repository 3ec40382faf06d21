"""The codec: what happens to an agent in a step, as classes and reals."""
