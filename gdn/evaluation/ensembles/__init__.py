"""Compare ensembles of a surrogate's runs with a simulator's runs or with observed data."""
