"""The six devices that keep no state, once the turbine and the stores are decided.

They close the balances (13)-(15) within (30)-(32) and (36)-(38): near what the action asks, or at least cost
by a small simplex.
"""

from math import inf
from typing import NamedTuple

from ies_gym.data import Floats
from ies_gym.engine.compile import compiled, shared

from .constraints import running_costs
from .polytopes import clip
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
    need = demand.electricity + devices.heat_pump + devices.chiller - devices.pv - devices.wind  # (13)
    bought = clip(need, -model.grid_limit, model.grid_limit)  # (31)
    vented, heat = _heat_left(model, demand, devices)
    # (10), (15)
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


# There is a column for each device in the order of `Setpoints`, for the grid, for an unserved and a dumped
# slack of each carrier, for purchases that cost more than a sale earns, and for venting. The first three
# rows are the balances.
_PV, _WIND, _HEAT_PUMP, _BOILER, _ABSORPTION, _CHILLER, _GRID, _UNSERVED = range(8)
_DUMPED, _PURCHASE, _VENT, _COLUMNS = 10, 13, 14, 15
_COST, _UPPER, _VALUE = 3, 4, 5
TABLEAU_SHAPE = (6, _COLUMNS)
_SHORTFALL_FIRST = 1000
"""Shortfall is priced this many times higher here, so that it is the least possible whatever it saves."""


@compiled
def _put_column(tableau: Floats, column: int, effect: Point, cost: float, upper: float) -> None:
    tableau[0, column], tableau[1, column], tableau[2, column] = effect
    tableau[_COST, column], tableau[_UPPER, column], tableau[_VALUE, column] = cost, upper, 0.0


@compiled
def _pivot(tableau: Floats, row: int, column: int) -> None:
    scale = 1 / tableau[row, column]
    for index in range(_COLUMNS):
        tableau[row, index] *= scale
    for other in range(_COST + 1):
        factor = tableau[other, column]
        if other != row and factor != 0:
            for index in range(_COLUMNS):
                tableau[other, index] -= factor * tableau[row, index]
            tableau[other, column] = 0.0


@compiled
def _simplex(tableau: Floats, basis: tuple[int, int, int], least_gain: float) -> None:
    """The bounded primal simplex method. Bland's rule, the first column that gains, rules out cycling."""
    for _ in range(200):
        entering, way = -1, 0.0
        for column in range(_COLUMNS):
            way = 1.0 if tableau[_VALUE, column] == 0 else -1.0
            if way * tableau[_COST, column] < -least_gain and tableau[_UPPER, column] > 0:
                entering = column
                break
        if entering < 0:
            return
        step, blocking, bound = tableau[_UPPER, entering], -1, 0.0
        for row in range(3):
            fall, column = way * tableau[row, entering], basis[row]
            if abs(fall) > 1e-11:
                end = 0.0 if fall > 0 else tableau[_UPPER, column]
                room = max((tableau[_VALUE, column] - end) / fall, 0.0)
                if room < step or (room == step and blocking >= 0 and column < basis[blocking]):
                    step, blocking, bound = room, row, end
        for row in range(3):
            tableau[_VALUE, basis[row]] -= way * step * tableau[row, entering]
        tableau[_VALUE, entering] += way * step
        if blocking >= 0:
            tableau[_VALUE, basis[blocking]] = bound
            _pivot(tableau, blocking, entering)
            tableau[_COST, entering] = 0.0
            basis = (
                entering if blocking == 0 else basis[0],
                entering if blocking == 1 else basis[1],
                entering if blocking == 2 else basis[2],
            )


@compiled
def _state_programme(
    tableau: Floats, model: Record, size: Record, now: Conditions, demand: Demand, prices: tuple[float, float]
) -> None:
    """Write the columns, for a purchase price that is at least the sale price."""
    om, shortfall = model.om, _SHORTFALL_FIRST * model.shortfall_price
    boiler_cost = now.gas_price * model.boiler_gas + om.boiler + model.emission_boiler
    absorption_cost = om.absorption_chiller * model.absorption_cop
    _put_column(tableau, _PV, (1.0, 0.0, 0.0), om.pv, now.pv)
    _put_column(tableau, _WIND, (1.0, 0.0, 0.0), om.wind, now.wind)
    _put_column(tableau, _HEAT_PUMP, (-1.0, model.heat_pump_cop, 0.0), om.heat_pump, size.heat_pump)
    _put_column(tableau, _BOILER, (0.0, 1.0, 0.0), boiler_cost, size.boiler)
    _put_column(
        tableau, _ABSORPTION, (0.0, -1.0, model.absorption_cop), absorption_cost, demand.absorption_limit
    )
    _put_column(tableau, _CHILLER, (-1.0, 0.0, model.chiller_cop), om.electric_chiller, size.electric_chiller)
    # The grid's column counts up from selling at the limit, and at one price it goes on to buying.
    purchase, sale = prices
    dearer = model.grid_limit if purchase > sale else 0.0
    _put_column(
        tableau, _GRID, (1.0, 0.0, 0.0), sale + now.grid_emission_penalty, 2 * model.grid_limit - dearer
    )
    _put_column(tableau, _PURCHASE, (1.0, 0.0, 0.0), purchase + now.grid_emission_penalty, dearer)
    _put_column(tableau, _VENT, (0.0, -1.0, 0.0), 0.0, demand.vent_limit)
    for row in range(3):
        unit = 1.0 * (row == 0), 1.0 * (row == 1), 1.0 * (row == 2)
        _put_column(tableau, _UNSERVED + row, unit, shortfall, inf)
        _put_column(tableau, _DUMPED + row, (-unit[0], -unit[1], -unit[2]), shortfall, inf)


@shared
def _optimum(
    tableau: Floats, model: Record, size: Record, now: Conditions, demand: Demand, prices: tuple[float, float]
) -> Setpoints:
    values = tableau[_VALUE]
    for all_let_go in (False, True):
        _state_programme(tableau, model, size, now, demand, prices)
        need = demand.electricity + model.grid_limit, demand.heat, demand.cooling
        if all_let_go:
            # Absorption and venting took more than the turbine gives, so at the optimum they take just that.
            tableau[1, _ABSORPTION] = tableau[_UPPER, _VENT] = 0.0
            need = need[0], need[1] + demand.vent_limit, need[2]
        basis = (
            _UNSERVED if need[0] >= 0 else _DUMPED,
            (_UNSERVED if need[1] >= 0 else _DUMPED) + 1,
            _UNSERVED + 2,
        )
        for row in range(3):
            values[basis[row]] = abs(need[row])
            _pivot(tableau, row, basis[row])
        _simplex(tableau, basis, 1e-13 * (_SHORTFALL_FIRST * model.shortfall_price))
        if values[_VENT] <= 0 or values[_VENT] + values[_ABSORPTION] <= demand.vent_limit:
            break
    for column in range(_GRID):
        values[column] = clip(values[column], 0.0, tableau[_UPPER, column])
    return Setpoints(
        values[_PV], values[_WIND], values[_HEAT_PUMP], values[_BOILER], values[_ABSORPTION], values[_CHILLER]
    )


@compiled
def least_cost(tableau: Floats, model: Record, size: Record, now: Conditions, demand: Demand) -> Setpoints:
    """The setpoints with the least shortfall and, among those, the least (7) + (8). `tableau` is scratch."""
    purchase, sale = now.electricity_price, now.sale_price
    if purchase >= sale:
        return _optimum(tableau, model, size, now, demand, (purchase, sale))
    # Under (32), an exchange then costs the less of what it would at either price alone.
    best, least = Setpoints(0.0, 0.0, 0.0, 0.0, 0.0, 0.0), inf
    for price in (purchase, sale):
        devices = _optimum(tableau, model, size, now, demand, (price, price))
        cost = sum(running_costs(model, now, devices, open_balances(model, demand, devices)[0]))
        if cost < least:
            best, least = devices, cost
    return best
