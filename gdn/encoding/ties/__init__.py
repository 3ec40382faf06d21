"""Pairs of agents as units: the network, which pairs to look at, and what is known of each."""
