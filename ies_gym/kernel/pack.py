"""A case, turned into the kernel's records."""

import numpy as np

from ies_gym.data import CARRIERS, COLUMNS, DEVICES, HOURS, Case, Floats, PerDevice

from .observe import OBSERVATION_LIMIT, Seen
from .records import EPISODE, MODEL, SAFETY, STORE, Records


def series_scale(case: Case) -> Floats:
    """What each of `COLUMNS` is divided by in an observation. No actual value enters it."""
    scale = np.ones(len(COLUMNS))
    scale[: len(CARRIERS)] = case.profiles.forecast[..., : len(CARRIERS)].max(axis=(0, 1))
    scale[-2:] = abs(case.profiles.prices).max(axis=(0, 1))
    return np.where(scale > 0, scale, 1.0)


def capacity_scale(case: Case) -> Floats:
    """What each capacity is divided by: its upper bound, or the case's own size if that is larger."""
    scale = np.maximum(case.plant.bounds.upper.vector(), case.plant.capacities.vector())
    return np.where(scale > 0, scale, 1.0)


def pack_model(case: Case, facets: int, *, safety: str, coupled: bool, sampled: bool) -> Records:
    """One `MODEL` record."""
    plant, chp, emission = case.plant, case.plant.chp, case.plant.emission_penalty
    fields = {
        "chp_power_per_capacity": chp.power_per_capacity,
        "chp_min_power": chp.min_power,
        "chp_ramp": chp.ramp,
        "chp_heat_ratio": chp.heat_ratio,
        "chp_gas": 1 / (chp.electric_efficiency * plant.gas.heating_value),  # (9)
        "boiler_gas": 1 / (plant.boiler.efficiency * plant.gas.heating_value),  # (11)
        "heat_pump_cop": plant.heat_pump.cop,
        "chiller_cop": plant.electric_chiller.cop,
        "absorption_cop": plant.absorption_chiller.cop,
        "grid_limit": plant.grid.limit,
        "emission_grid": emission.grid,
        "emission_chp": emission.chp_power + emission.chp_heat * chp.heat_ratio,
        "emission_boiler": emission.boiler,
        "shortfall_price": case.penalty_price,
        "battery": tuple(getattr(plant.battery, name) for name in STORE.names or ()),
        "heat_store": tuple(getattr(plant.heat_store, name) for name in STORE.names or ()),
        "om": plant.om_cost.vector(),
        "forecast_error": [share for _, share in case.forecast_error],
        "series_scale": series_scale(case),
        "capacity_scale": capacity_scale(case),
        "facets": facets,
        "safety": SAFETY.index(safety),
        "coupled": coupled,
        "sampled": sampled,
    }
    return np.array([tuple(fields[name] for name in MODEL.names or ())], dtype=MODEL)


def pack_ahead(case: Case) -> Seen:
    """Each day's scaled forecasts and prices, flat and followed by a day of zeros."""
    scaled = np.concatenate([case.profiles.forecast, case.profiles.prices], axis=2) / series_scale(case)
    ahead = np.zeros((len(case), 2 * HOURS * len(COLUMNS)), dtype=np.float32)
    ahead[:, : HOURS * len(COLUMNS)] = scaled.reshape(len(case), -1)
    return ahead


def pack_plant(models: Records, capacities: PerDevice) -> Records:
    """One `EPISODE` record that holds what follows from the capacities."""
    model, sizes = models[0], np.array(capacities.vector())
    episode = np.zeros(1, EPISODE)
    episode["size"] = capacities.vector()
    episode["seen_size"] = np.minimum(sizes / model["capacity_scale"], OBSERVATION_LIMIT)
    # Rounding grows with the flows. A converter's rating is left out, as users make one huge to lift a limit.
    linking = sizes[[DEVICES.index(device) for device in ("battery", "chp", "heat_store")]]
    episode["tolerance"] = 1e-13 * max(1000, *linking, *model["series_scale"][: len(CARRIERS)])
    episode["hour"] = HOURS
    return episode
