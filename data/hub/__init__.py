"""A hub: any plant, described as parts that exchange named carriers."""

from .hub import Hub
from .parts import Converter, Market, Source, Store, Value
from .state import HubState

__all__ = ["Converter", "Hub", "HubState", "Market", "Source", "Store", "Value"]
