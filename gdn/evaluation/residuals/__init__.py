"""Tests on a surrogate's residuals, which show what it has not learned."""
