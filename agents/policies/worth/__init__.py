"""Acting on any hub by a learned worth of its stores, units and peaks."""
