"""Writing trajectories to tables in files, with the user's own names."""
