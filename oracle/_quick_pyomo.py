"""Import Pyomo without the half second that it spends on `scipy.stats`, which nothing here needs.

Pyomo loads that eagerly if it finds SciPy imported, or sees it being imported later. With SciPy imported
but out of sight for a moment it does neither, and falls back on loading it at first use.
"""

import sys
from contextlib import suppress

import scipy

if "pyomo" not in sys.modules:
    del sys.modules["scipy"]
    try:
        with suppress(ImportError):  # a Pyomo that is laid out otherwise only starts more slowly
            import pyomo.common.dependencies  # noqa: F401
    finally:
        sys.modules["scipy"] = scipy
