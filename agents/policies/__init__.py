"""What decides: the baselines, trained agents, and loading either by name or from a file."""
