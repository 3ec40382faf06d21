"""Populations as numbers for a network: features, contexts, coded outcomes and batches."""
