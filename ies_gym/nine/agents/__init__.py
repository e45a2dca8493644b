"""The policies that fit only the nine-device plant."""
