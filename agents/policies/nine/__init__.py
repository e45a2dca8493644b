"""The policies that fit the nine-device plant only."""
