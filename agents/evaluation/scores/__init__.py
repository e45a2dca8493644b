"""A benchmark's results: their measures, records, files and tables."""
