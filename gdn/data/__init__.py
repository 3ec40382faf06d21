"""From simulators and tables to the arrays that a network learns from."""
