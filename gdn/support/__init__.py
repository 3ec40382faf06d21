"""Utilities for all other packages: files, text, progress, random streams and workers."""
