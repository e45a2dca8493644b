"""Running the devices that keep no state at least cost: one step's linear programme, and its solver."""

from math import inf

from ies_gym.data import Floats
from ies_gym.engines.compile import compiled, shared

from .costs import running_costs
from .devices import Demand, open_balances
from .projection import clip
from .records import Conditions, Point, Record, Setpoints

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
    for place in range(_COLUMNS):
        tableau[row, place] *= scale
    for other in range(_COST + 1):
        factor = tableau[other, column]
        if other != row and factor != 0:
            for place in range(_COLUMNS):
                tableau[other, place] -= factor * tableau[row, place]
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
