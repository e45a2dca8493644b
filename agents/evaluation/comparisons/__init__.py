"""Comparing saved results, episode by episode."""
