"""A case, turned into the kernel's records."""

from typing import Any

import numpy as np

from ies_gym.data import HOURS, Case, Floats
from ies_gym.data.forecasts import error_carry

from ..plant import DEVICES, PerDevice, Store
from ..profiles import CARRIERS, DECLARED
from .observation import OBSERVATION_LIMIT, V0_LAYOUT, Layout, capacity_scale
from .records import EPISODE, MODEL, SAFETY, STORE, Records, Timeline


def _store(store: Store, dt: float, steps: int) -> tuple[Any, ...]:
    whole = (store.soc_min, store.soc_max)
    free_from = next((left for left in range(steps) if store.closing_range(left, dt) == whole), steps)
    fields = dict(store) | {"dt": dt, "retention": store.retention(dt), "closing_steps": free_from - 1}
    return tuple(fields[name] for name in STORE.names or ())


def pack_model(
    case: Case,
    layout: Layout,
    facets: int,
    *,
    days: int,
    step_minutes: int,
    safety: str,
    actions: str,
    loads: str,
) -> Records:
    """One `MODEL` record."""
    plant, chp, emission = case.plant, case.plant.chp, case.plant.emission_penalty
    dt, per_hour = step_minutes / 60, 60 // step_minutes
    steps = days * HOURS * per_hour
    fields = {
        "chp_power_per_capacity": chp.power_per_capacity,
        "chp_min_power": chp.min_power,
        "chp_min_load": chp.min_load,
        "chp_heat_ratio": chp.heat_ratio,
        "chp_ramp": chp.ramp * dt,
        "chp_start_cost": chp.start_cost,
        "chp_no_load_fuel": chp.no_load_fuel,
        "chp_gas": 1 / (chp.electric_efficiency * plant.gas.heating_value),  # (9)
        "boiler_gas": 1 / (plant.boiler.efficiency * plant.gas.heating_value),  # (11)
        "heat_pump_cop": plant.heat_pump.cop,
        "chiller_cop": plant.electric_chiller.cop,
        "absorption_cop": plant.absorption_chiller.cop,
        "grid_limit": plant.grid.limit,
        "emission_chp": emission.chp_power + emission.chp_heat * chp.heat_ratio,
        "emission_boiler": emission.boiler,
        "shortfall_price": case.penalty_price,
        "excess_price": case.excess_price,
        "dt": dt,
        "battery": _store(plant.battery, dt, steps),
        "heat_store": _store(plant.heat_store, dt, steps),
        "om": plant.om_cost.vector(),
        "forecast_error": [share for _, share in case.forecast_error],
        "series_scale": list(layout.series_scale(case).values()),
        "capacity_scale": capacity_scale(case),
        "min_up_hours": chp.min_up_hours,
        "min_down_hours": chp.min_down_hours,
        "steps": steps,
        "steps_per_hour": per_hour,
        "steps_per_day": HOURS * per_hour,
        "notice": (HOURS - case.published_hour) * per_hour,
        "observed_states": len(layout.states),
        "observed_actuals": len(layout.actuals),
        "observed_columns": len(layout.columns),
        "facets": facets,
        "safety": SAFETY.index(safety),
        "most_rows": 0,
        "committable": chp.committable,
        "vent": chp.vent,
        "coupled": actions == "coupled",
        "sampled": loads == "sampled",
        "corrected": case.forecast == "regression" and loads == "actual",
        "v1": layout != V0_LAYOUT,
    }
    return np.array([tuple(fields[name] for name in MODEL.names or ())], dtype=MODEL)


def pack_timeline(case: Case, layout: Layout, models: Records, *, step_minutes: int, loads: str) -> Timeline:
    """The case's series at this step. All arrays are writable: the kernel is compiled for one kind."""

    def table(which: str) -> Floats:
        whole = case.day(1, which, days=len(case), step_minutes=step_minutes)
        return np.column_stack(list(whole.columns(case.plant).values()))

    forecast = table("forecast")
    hourly = error_carry(case) if models[0]["corrected"] else {}
    for name, series in DECLARED.items():
        if series.absent in hourly and name not in case.profiles.more:
            hourly[name] = hourly[series.absent]
    carry = np.column_stack([hourly.get(name, np.zeros(len(case))) for name in DECLARED])
    return Timeline(
        forecast,
        table("actual") if loads == "actual" else forecast,
        layout.scaled(forecast, models[0]["series_scale"]).ravel(),
        carry ** (step_minutes / 60),
    )


def pack_plant(models: Records, capacities: PerDevice) -> Records:
    """One `EPISODE` record that holds what follows from the capacities."""
    model, sizes = models[0], np.array(capacities.vector())
    episode = np.zeros(1, EPISODE)
    episode["size"] = capacities.vector()
    episode["observed_size"] = np.minimum(sizes / model["capacity_scale"], OBSERVATION_LIMIT)
    # Rounding grows with the flows. A converter's rating is left out, as users make one huge to lift a limit.
    linking = sizes[[DEVICES.index(device) for device in ("battery", "chp", "heat_store")]]
    episode["tolerance"] = 1e-13 * max(1000, *linking, *model["series_scale"][: len(CARRIERS)])
    episode["step"] = model["steps"]
    return episode
