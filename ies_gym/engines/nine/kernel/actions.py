"""What an action asks for, and the action that asks for a dispatch."""

from ies_gym.data import Floats
from ies_gym.engines.compile import compiled, entry_point

from .limits import able_to_stop, chp_window
from .projection import clip
from .records import AT, Point, Record, Records, Setpoints


@compiled
def _ranges(model: Record, episode: Record) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The kW that -1 and 1 stand for, for each device in the order of (1)."""
    size = episode.size
    battery, heat_store = (
        model.battery.power_ratio * size.battery,
        model.heat_store.power_ratio * size.heat_store,
    )
    chp_low, chp_high = chp_window(model, episode)
    pv, wind = episode.now[AT.pv_pu] * size.pv, episode.now[AT.wind_pu] * size.wind
    absorption, chiller = size.absorption_chiller, size.electric_chiller
    return (
        (-battery, 0.0, 0.0, chp_low, 0.0, 0.0, -heat_store, 0.0, 0.0),
        (battery, pv, wind, chp_high, size.heat_pump, size.boiler, heat_store, absorption, chiller),
    )


_BATTERY, _PV, _WIND, _CHP, _HEAT_PUMP, _BOILER, _HEAT_STORE, _ABSORPTION, _CHILLER = range(9)
_COUPLED = (_CHP, _BATTERY, _HEAT_STORE)


@compiled
def requested(model: Record, episode: Record, action: Floats) -> tuple[bool, Point, Setpoints]:
    """What an action asks for: the turbine on or off, its power and the net charges, and the rest."""
    low, high = _ranges(model, episode)

    def power(device: int, place: int) -> float:
        return low[device] + (clip(action[place], -1.0, 1.0) + 1) / 2 * (high[device] - low[device])

    if model.coupled:
        chp, battery, heat_store = power(_CHP, 0), power(_BATTERY, 1), power(_HEAT_STORE, 2)
        others = Setpoints(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    else:
        chp, battery, heat_store = (
            power(_CHP, _CHP),
            power(_BATTERY, _BATTERY),
            power(_HEAT_STORE, _HEAT_STORE),
        )
        others = Setpoints(
            power(_PV, _PV),
            power(_WIND, _WIND),
            power(_HEAT_PUMP, _HEAT_PUMP),
            power(_BOILER, _BOILER),
            power(_ABSORPTION, _ABSORPTION),
            power(_CHILLER, _CHILLER),
        )
    on = not model.committable or action[len(action) - 1] > 0
    if model.committable:
        chp = able_to_stop(model, episode.size, chp) if on else 0.0
    return on, (chp, battery, heat_store), others


@entry_point
def to_actions(models: Records, episodes: Records, powers: Floats) -> None:
    """Turn each episode's row of kW, one for each device of its action, into that action, in place."""
    model = models[0]
    for index in range(len(episodes)):
        low, high = _ranges(model, episodes[index])
        for place in range(len(_COUPLED) if model.coupled else len(low)):
            device = _COUPLED[place] if model.coupled else place
            span = high[device] - low[device]
            share = (powers[index, place] - low[device]) / span if span > 0 else 0.5
            powers[index, place] = clip(2 * share - 1, -1.0, 1.0)
