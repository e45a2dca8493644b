"""The profiles of the built-in cases that are generated or downloaded."""
