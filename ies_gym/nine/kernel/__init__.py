"""The compiled step and safety layer. One kernel serves the single and the vector environment."""
