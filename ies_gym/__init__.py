"""Dispatch of multi-energy plants as Gymnasium environments, with an exact oracle.

Importing this package registers `IESHub-v0`, `IESDispatch-v0`, `-v1` and the tasks `ies/<name>-v0`. Equation
and table numbers are those of Yu, Xu and Cheng (2026), doi:10.62177/apemr.v3i2.1229.
"""

import sys
from pathlib import Path

import gymnasium

from ._moved import MovedModules

# In a checkout `agents`, `data` and `oracle` lie beside this folder, and links in it lead to them. Where
# git makes no links, as on Windows, they are found through the folder above.
if not Path(__file__).with_name("data").is_dir():
    __path__.append(str(Path(__file__).resolve().parent.parent))
sys.meta_path.insert(0, MovedModules())

__version__ = "0.4.0"

ENV_ID = "IESDispatch-v0"
ENV_ID_V1 = "IESDispatch-v1"
HUB_ID = "IESHub-v0"

gymnasium.register(
    ENV_ID,
    entry_point="ies_gym.env:DispatchEnv",
    vector_entry_point="ies_gym.vector:DispatchVectorEnv",
)
gymnasium.register(
    ENV_ID_V1,
    entry_point="ies_gym.env:DispatchEnvV1",
    vector_entry_point="ies_gym.vector:DispatchVectorEnvV1",
)
gymnasium.register(HUB_ID, entry_point="ies_gym.env:HubEnv", vector_entry_point="ies_gym.vector:HubVectorEnv")
# v1 does not supersede v0, the paper's model. Seeing a higher version, Gymnasium would warn that v0 is out
# of date, and would turn the bare name "IESDispatch" into v1.
gymnasium.spec(ENV_ID_V1).version = None

for _task in (
    *("PaperDay", "CampusDay", "MarketWeek", "RealTimeWeek", "ShiftWeek", "UnseenPlant"),
    *("PeakMonth", "StormWeek", "SolarHome"),
    *(f"Pymgrid{number}" for number in range(25)),
):
    gymnasium.register(
        f"ies/{_task}-v0",
        entry_point="ies_gym.tasks:make",
        vector_entry_point="ies_gym.tasks:make_vector",
        kwargs={"task": _task},
    )
