"""Parsing the entries of one column as labels, numbers or times."""
