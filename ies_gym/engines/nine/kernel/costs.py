"""What a step costs: (7), (8) and the price of shortfall."""

from ies_gym.engines.compile import compiled

from .limits import chp_range
from .records import Conditions, Record, Setpoints


@compiled
def running_costs(model: Record, now: Conditions, devices: Setpoints, bought: float) -> tuple[float, float]:
    """(7) and (8) per hour, of the grid and the devices that keep no state."""
    om = model.om
    direct = (
        (now.electricity_price if bought > 0 else now.sale_price) * bought
        + (now.gas_price * model.boiler_gas + om.boiler) * devices.boiler  # (11)
        + om.pv * devices.pv
        + om.wind * devices.wind
        + om.heat_pump * devices.heat_pump
        + om.absorption_chiller * model.absorption_cop * devices.absorption
        + om.electric_chiller * devices.chiller
    )
    return direct, now.grid_emission_penalty * bought + model.emission_boiler * devices.boiler


@compiled
def price_step(
    out: Record, model: Record, size: Record, now: Conditions, running: tuple[float, float], started: bool
) -> None:
    """Write the costs of the dispatch in `out`, given its `running_costs`."""
    om, idle = model.om, model.chp_no_load_fuel
    fired = (1 - idle) * out.chp_power + idle * out.chp_on * chp_range(model, size)[1]
    direct = (  # (7)
        running[0]
        + now.gas_price * model.chp_gas * fired  # (9)
        + om.chp * out.chp_power
        + om.battery * (out.battery_charge + out.battery_discharge)
        + om.heat_store * (out.heat_store_charge + out.heat_store_discharge)
    )
    out.direct_cost = model.dt * direct + model.chp_start_cost * started
    out.emission_cost = model.dt * (running[1] + model.emission_chp * out.chp_power)  # (8)
    out.penalty_cost = model.shortfall_price * out.shortfall_kwh
    if out.shortfall_kwh > 0:
        beyond_load = max(out.unserved_electricity - now.electricity, 0.0) + max(
            out.unserved_heat - now.heat, 0.0
        )
        out.penalty_cost += (model.excess_price - model.shortfall_price) * model.dt * beyond_load
    out.cost = out.direct_cost + out.emission_cost + out.penalty_cost
