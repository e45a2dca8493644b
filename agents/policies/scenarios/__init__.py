"""The agent that plans over scenarios, with a learnt worth of each peak."""
