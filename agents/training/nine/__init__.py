"""Learning that fits only the nine-device plant."""
