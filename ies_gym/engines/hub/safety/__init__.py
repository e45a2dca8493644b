"""The safety layer's work outside the compiled step."""
