"""A step's balances as rows in turbine power and the two net charges, with all other devices eliminated.

Weigh the three balances by any y in [-1, 1]^3. The weighted demand, less the most that the six other
devices and the grid can contribute, is a lower bound on the shortfall, and by duality the largest such
bound is the least shortfall itself. It is enough to try the corners into which the devices' directions
cut the cube. Those on two or more cuts are the facets: they alone decide whether the shortfall is 0.
"""

from itertools import combinations

import numpy as np

from ies_gym.data import Floats, Plant
from ies_gym.engines.compile import compiled

from .records import AT, BALANCE, Conditions, Point, Record, Records


def balance_table(plant: Plant) -> tuple[Records, int]:
    """The `BALANCE` records of a plant, facets first, and the number of facets. Capacities do not enter."""
    directions = np.array(  # what one kW does to electricity, heat and cooling: (10), (13)-(15)
        [
            (1, 0, 0),
            (-1, plant.heat_pump.cop, 0),
            (0, 1, 0),
            (0, -1, plant.absorption_chiller.cop),
            (-1, 0, plant.electric_chiller.cop),
        ]
    )
    # Venting and absorption share the turbine's heat; which of them gains more turns on the cooling alone.
    cuts = np.vstack([directions, (0, 0, 1)]) if plant.chp.vent else directions
    planes = np.vstack([cuts, np.eye(3), -np.eye(3)])
    triples = np.array(list(combinations(range(len(planes)), 3)))
    triples = triples[abs(np.linalg.det(planes[triples])) > 1e-12]
    on_face = triples >= len(cuts)
    corners = np.linalg.solve(planes[triples], on_face[..., None].astype(float))[..., 0]
    inside = abs(abs(corners).max(axis=1) - 1) < 1e-12
    rows: dict[tuple[float, ...], tuple[float, ...]] = {}
    facets, ratio = 0, plant.chp.heat_ratio
    for faces in (1, 2, 3):
        for y in corners[inside & (on_face.sum(axis=1) == faces)]:
            gains = directions @ y
            power, pump, boiler, absorption, chiller = np.where(gains > 1e-13, gains, 0)
            vent = max(-y[1], 0) if plant.chp.vent else 0
            chp, absorption = -y[0] - ratio * (y[1] + vent), max(absorption - vent, 0)
            # The absorption chiller takes at most its rating (37), and at most the turbine's heat (38).
            for turbine, rated in ((chp, absorption), (chp - ratio * absorption, 0)):
                row = (*y, turbine, abs(y[0]), power, pump, boiler, rated, chiller)
                rows.setdefault(tuple(np.round(row, 13)), row)
        facets = facets or len(rows)
    return np.array(list(rows.values()), dtype=BALANCE), facets


@compiled
def conditions(values: Floats, size: Record) -> Conditions:
    """What a row of series means for a plant of this size."""
    return Conditions(
        values[AT.electricity_kw],
        values[AT.heat_kw],
        values[AT.cooling_kw],
        values[AT.pv_pu] * size.pv,  # (30)
        values[AT.wind_pu] * size.wind,
        values[AT.electricity_price],
        values[AT.gas_price],
        values[AT.sale_price],
        values[AT.grid_emission_penalty],
    )


@compiled
def balance_normal(balance: Record) -> Point:
    return balance.chp, balance.electricity, balance.heat


@compiled
def balance_limit(balance: Record, model: Record, size: Record, now: Conditions) -> float:
    supply = (
        balance.grid * model.grid_limit
        + balance.renewables * (now.pv + now.wind)
        + balance.heat_pump * size.heat_pump
        + balance.boiler * size.boiler
        + balance.absorption_chiller * size.absorption_chiller
        + balance.electric_chiller * size.electric_chiller
    )
    demand = balance.electricity * now.electricity + balance.heat * now.heat + balance.cooling * now.cooling
    return float(supply - demand)


@compiled
def exposure(balance: Record, now: Conditions) -> float:
    """How far the limit falls, at worst, when every load and renewable errs by 100%."""
    loads = abs(balance.electricity) * now.electricity + abs(balance.heat) * now.heat
    return float(loads + abs(balance.cooling) * now.cooling + balance.renewables * (now.pv + now.wind))
