"""Acting by one step, on a learnt value of the stores, the units and the peaks."""
