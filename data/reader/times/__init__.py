"""From a table's time columns to whole days on the case's clock."""
