"""Contexts: each agent's inputs with those of its neighbours, equal ones merged."""
