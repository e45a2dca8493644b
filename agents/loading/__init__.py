"""Turning a name, a file or a user's object into a policy that is ready to run."""

from .policies import load_policy

__all__ = ["load_policy"]
