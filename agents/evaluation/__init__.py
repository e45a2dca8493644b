"""Scoring policies against the optimum, and showing the result."""
