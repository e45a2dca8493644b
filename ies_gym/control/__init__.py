"""Running the policies on a plant that is not this project's simulator: a real one, or your own model."""

from .controller import Controller, Decision

__all__ = ["Controller", "Decision"]
