"""Setting the six devices that keep no state, once the turbine and the stores are decided."""

from typing import NamedTuple

from ies_gym.engines.compile import compiled

from .projection import clip
from .records import Conditions, Point, Record, Setpoints


class Demand(NamedTuple):
    """What the turbine and stores leave to the others, and the limits on the turbine's heat, in kW."""

    electricity: float
    heat: float
    cooling: float
    absorption_limit: float
    vent_limit: float


@compiled
def remaining_demand(model: Record, size: Record, now: Conditions, linking: Point) -> Demand:
    chp, battery, heat_store = linking
    chp_heat = model.chp_heat_ratio * chp  # (9)
    absorption_limit = min(size.absorption_chiller, chp_heat)  # (37), (38)
    heat, vent_limit = now.heat + heat_store - chp_heat, chp_heat if model.vent else 0.0
    return Demand(now.electricity + battery - chp, heat, now.cooling, absorption_limit, vent_limit)


@compiled
def _heat_left(model: Record, demand: Demand, devices: Setpoints) -> tuple[float, float]:
    """The turbine heat to vent, and the demand then left unserved in (14)."""
    heat = demand.heat + devices.absorption - model.heat_pump_cop * devices.heat_pump - devices.boiler
    vented = max(min(-heat, demand.vent_limit - devices.absorption), 0.0)
    return vented, heat + vented


@compiled
def open_balances(model: Record, demand: Demand, devices: Setpoints) -> tuple[float, float, Point]:
    """The net purchase and the venting that best close (13)-(15), and the demand then left unserved."""
    need = demand.electricity + devices.heat_pump + devices.chiller - devices.pv - devices.wind
    bought = clip(need, -model.grid_limit, model.grid_limit)  # (31)
    vented, heat = _heat_left(model, demand, devices)
    cooling = demand.cooling - model.chiller_cop * devices.chiller - model.absorption_cop * devices.absorption
    return bought, vented, (need - bought, heat, cooling)


@compiled
def _after_venting(model: Record, size: Record, demand: Demand, request: Setpoints) -> Demand:
    """The demand once the request's surplus is vented, but for heat that the cooling cannot do without."""
    needed = (demand.cooling - model.chiller_cop * size.electric_chiller) / model.absorption_cop
    vented = max(min(_heat_left(model, demand, request)[0], demand.vent_limit - needed), 0.0)
    absorption_limit = min(demand.absorption_limit, demand.vent_limit - vented)
    return Demand(demand.electricity, demand.heat + vented, demand.cooling, absorption_limit, 0.0)


@compiled
def near_request(
    model: Record, size: Record, now: Conditions, demand: Demand, request: Setpoints
) -> Setpoints:
    """Setpoints near the request that close the balances, if any do. A request that does so is kept.

    Cooling is settled first, then heat, then the renewables. Where two devices' requests do not add up to
    the load, they share the difference.
    """
    if demand.vent_limit > 0:
        demand = _after_venting(model, size, demand, request)
    pump_cop, chiller_cop, absorption_cop = model.heat_pump_cop, model.chiller_cop, model.absorption_cop
    least_power = -model.grid_limit - demand.electricity  # for the heat pump and the chiller together
    most_power = model.grid_limit + now.pv + now.wind - demand.electricity

    rest = (demand.cooling - chiller_cop * request.chiller) / absorption_cop
    absorption = (request.absorption + rest) / 2
    # With the heat pump making its heat, absorption trades one use of electricity for another.
    power, slope = (
        demand.heat / pump_cop + demand.cooling / chiller_cop,
        1 / pump_cop - absorption_cop / chiller_cop,
    )
    if abs(slope) > 1e-12:
        one_end, other_end = (
            (least_power - power) / slope,
            (most_power + size.boiler / pump_cop - power) / slope,
        )
        absorption = clip(absorption, min(one_end, other_end), max(one_end, other_end))
    most_chilled = chiller_cop * min(size.electric_chiller, most_power)
    least_chilled = chiller_cop * max(0.0, least_power - size.heat_pump)
    low = max((demand.cooling - most_chilled) / absorption_cop, -demand.heat)
    high = min(
        (demand.cooling - least_chilled) / absorption_cop,
        pump_cop * size.heat_pump + size.boiler - demand.heat,
    )
    absorption = clip(clip(absorption, low, high), 0.0, demand.absorption_limit)
    chiller = clip((demand.cooling - absorption_cop * absorption) / chiller_cop, 0.0, size.electric_chiller)

    heat = demand.heat + absorption
    pump = (request.heat_pump + (heat - request.boiler) / pump_cop) / 2
    pump = clip(pump, least_power - chiller, most_power - chiller)
    pump = clip(clip(pump, (heat - size.boiler) / pump_cop, heat / pump_cop), 0.0, size.heat_pump)
    boiler = clip(heat - pump_cop * pump, 0.0, size.boiler)

    need, asked = demand.electricity + pump + chiller, request.pv + request.wind
    renewables = clip(clip(asked, need - model.grid_limit, need + model.grid_limit), 0.0, now.pv + now.wind)
    pv, wind = request.pv, request.wind
    if renewables < asked:
        pv, wind = pv * renewables / asked, wind * renewables / asked
    elif renewables > asked:
        share = (renewables - asked) / (now.pv + now.wind - asked)
        pv, wind = pv + share * (now.pv - pv), wind + share * (now.wind - wind)
    return Setpoints(min(pv, now.pv), min(wind, now.wind), pump, boiler, absorption, chiller)
