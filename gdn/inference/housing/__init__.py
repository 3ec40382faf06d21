"""Who lives where, from prices and deals (Monti et al. 2023)."""
