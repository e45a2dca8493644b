"""The baseline `hedged`: its settings, how they are fitted, and the policy."""
