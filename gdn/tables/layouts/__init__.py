"""Reshaping wide panels, spells and lists of contacts to one row per agent and step."""
