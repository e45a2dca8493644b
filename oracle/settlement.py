"""The released path of `ies_gym.oracle.paper.settlement`."""

from .paper.settlement import Settlement, settle, settle_schedule

__all__ = ["Settlement", "settle", "settle_schedule"]
