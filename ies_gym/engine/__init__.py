"""What runs the episodes under an environment: one protocol, and an engine for each kind of plant."""
