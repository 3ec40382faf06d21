"""What a surrogate has learned, as curves of agents' behaviour against one of its inputs."""
