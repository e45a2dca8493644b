"""The nine-device plant at the edge of the oracle: its states, its names, and the audit by equations."""
