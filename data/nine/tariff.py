"""The time-of-use tariff of the built-in cases: the paper's price range, in inferred hours."""

import numpy as np

from .profiles import HOURS, Floats


def time_of_use_prices() -> Floats:
    """24 rows of (CNY per kWh of electricity, CNY per Nm3 of gas). Row 0 is 00:00 to 01:00."""
    prices = np.tile([0.35, 3.2], (HOURS, 1))
    prices[7:21] = 0.75, 3.5
    prices[10:14] = prices[18:21] = 1.35, 3.8
    return prices
