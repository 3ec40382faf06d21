"""A trained model as a simulator: its stages, constraints, gradients and file."""
