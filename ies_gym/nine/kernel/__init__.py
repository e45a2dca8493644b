"""The compiled step and safety filter. One kernel serves the single and the vector environment."""
