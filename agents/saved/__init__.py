"""Trained agents as files: the card, the arrays, and the agents that are shipped."""
