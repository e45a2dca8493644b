"""The figures that doi:10.62177/apemr.v3i2.1229 prints. They are data to compare with, never a result."""

from typing import NamedTuple

from ..plant import PerDevice

SEASONS = ("spring", "summer", "autumn", "winter")
"""The paper numbers its days; the seasons are inferred from their loads."""

CAPACITIES = PerDevice.of(800, 900, 600, 1200, 300, 200, 600, 479.08, 150)
"""Table 2."""

INVESTMENT = 6286.79
OPERATING = 77400.43
TOTAL = 83687.21
EX_POST = 78763.31


class ErrorStatistics(NamedTuple):
    """A row of Table 4: kW, kW and percent of the actual load."""

    mae: float
    rmse: float
    mape: float


class Energies(NamedTuple):
    """A row of Table 5, in kWh."""

    electricity: float
    heat: float
    cooling: float
    wind: float
    pv: float
    grid_buy: float
    grid_sell: float


class Costs(NamedTuple):
    """Half a row of Table 6, in CNY."""

    direct: float
    emission: float
    total: float


FORECAST_ERRORS = {
    "electricity": ErrorStatistics(29.88, 35.86, 4.92),
    "heat": ErrorStatistics(20.12, 27.07, 4.64),
    "cooling": ErrorStatistics(22.24, 29.75, 5.02),
}
ENERGIES = (
    Energies(11028.10, 11160.51, 10763.60, 9648.71, 3443.96, 1744.54, 5409.76),
    Energies(16452.60, 1130.65, 16596.38, 9666.06, 5203.46, 1939.58, 4040.73),
    Energies(13429.73, 13665.97, 13761.85, 8383.59, 3414.35, 3515.05, 3503.67),
    Energies(16700.50, 16988.81, 1150.91, 8514.85, 2566.94, 4422.79, 2363.67),
)
DAY_AHEAD_COSTS = (
    Costs(11294.67, 2024.31, 13318.98),
    Costs(14125.36, 4159.39, 18284.75),
    Costs(14225.49, 7028.15, 21253.64),
    Costs(15444.79, 9098.28, 24543.07),
)
EX_POST_COSTS = (
    Costs(11615.95, 2379.45, 13995.39),
    Costs(14383.25, 4418.56, 18801.81),
    Costs(14410.05, 7192.17, 21602.22),
    Costs(15450.34, 8913.54, 24363.88),
)
