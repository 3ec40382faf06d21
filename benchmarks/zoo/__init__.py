"""Twelve small models, each built on one common mechanism, and a judge of their surrogates."""
