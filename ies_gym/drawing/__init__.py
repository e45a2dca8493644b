"""Pictures and text of a dispatch."""
