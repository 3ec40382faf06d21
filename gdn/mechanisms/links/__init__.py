"""Ties that form and break. Two agents are tied if there is any link between them."""
