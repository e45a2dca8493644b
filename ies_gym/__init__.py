"""Dispatch of an electricity-heat-cooling plant as a Gymnasium environment, with an exact oracle.

Importing this package registers `IESDispatch-v0`. Equation and table numbers throughout are those of
Yu, Xu and Cheng (2026), doi:10.62177/apemr.v3i2.1229.
"""

from pkgutil import extend_path

import gymnasium

# In a checkout `agents`, `data` and `oracle` lie beside this folder; the install maps them under it.
__path__ = extend_path(__path__, __name__)
__version__ = "0.1.0"

ENV_ID = "IESDispatch-v0"

gymnasium.register(
    ENV_ID,
    entry_point="ies_gym.env:DispatchEnv",
    vector_entry_point="ies_gym.vector:DispatchVectorEnv",
)
