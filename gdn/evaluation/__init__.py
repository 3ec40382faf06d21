"""How faithful a surrogate is."""
