"""A network with its inputs and its codec, and its errors on observed transitions."""
