"""From a file's bytes to its columns of cells, in whatever layout it has."""
