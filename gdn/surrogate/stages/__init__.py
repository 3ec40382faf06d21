"""The stages of a surrogate's step, a module each."""
