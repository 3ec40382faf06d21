"""Turning the columns other than run, step and agent into the fields of a schema."""
