"""Readers for networks other than edge lists with a standard header."""
