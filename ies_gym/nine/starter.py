"""What `ies-gym init` writes of the nine-device plant: one fitted to a site, and its commented case file."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import BaseModel

from ies_gym.data.case import Case, HubCase
from ies_gym.data.errors import InputError
from ies_gym.data.hub import Hub
from ies_gym.data.load import DEFAULT_BASE, is_table, read_case, recipe_of
from ies_gym.data.reader.notes import Notes
from ies_gym.data.reader.units import HOME, ROUGH_RATES
from ies_gym.data.settings import LARGEST_VALUE
from ies_gym.data.starter import hub_template, later_lines, line, reader_lines, top_lines
from ies_gym.data.steps import HOURS, Floats

from .audit import most_supply
from .case_file import NineDetails, NineRecipe
from .plant import DEVICES, V1, NineCase, Plant
from .profiles import CARRIERS, COLUMNS, DECLARED, TABLE_COLUMNS, Day

MARGIN = 1.2
"""Ratings over peaks: room for sampled forecast errors."""
START_COST = 0.3
"""CNY per start and kW of the turbine."""
_FIRM = ("heat_pump", "boiler", "electric_chiller")
_RENEWABLES = {"pv": 1.0, "wind": 0.5}
"""Their kW per kW of the mean electric demand."""
_SHORTEST_UNDATED_RUN = 14
_PAPERS_OWN = {"emission_penalty": ("grid", "chp_power", "chp_heat", "boiler"), "om_cost": ("pv", "wind")}
"""Costs that suit the paper's site alone. Elsewhere they can be half of all, and shrink every gap."""


def _round_up(size: float) -> float:
    """To two digits."""
    if size <= 0:
        return 0.0
    unit = 10.0 ** (math.floor(math.log10(size)) - 1)
    return float(f"{math.ceil(size / unit - 1e-9) * unit:.2g}")


def _both(columns: Mapping[str, Floats], name: str) -> list[Floats]:
    """A series as forecast and, if known, as it happened."""
    return [columns[each] for each in (name, DECLARED[name].actual) if each in columns]


def _peak(columns: Mapping[str, Floats], name: str) -> float:
    return max(float(each.max()) for each in _both(columns, name))


def fitted_settings(case: Case, renewables: Mapping[str, float]) -> dict[str, Any]:
    """The keys of a plant that serves every step of a case with its turbine off and its stores at rest.

    Args:
        renewables: the kW of PV and wind, where the site has its own.
    """
    plant, columns = case.plant, case.profiles.columns()
    power, heat, cooling = (_peak(columns, f"{carrier}_kw") for carrier in CARRIERS)
    mean = {
        carrier: max(float(each.mean()) for each in _both(columns, f"{carrier}_kw")) for carrier in CARRIERS
    }
    demand = (
        mean["electricity"]
        + mean["heat"] / 2 / plant.heat_pump.cop
        + mean["cooling"] / plant.electric_chiller.cop
    )
    if not demand:
        raise InputError(f"case {case.name!r} has no load above 0, so there is nothing to fit a plant to")
    turbine = _round_up(0.6 * demand)
    sizes = {
        "battery": demand,
        "chp": turbine / plant.chp.power_per_capacity,
        "heat_pump": 0.5 * heat / plant.heat_pump.cop,
        "boiler": (MARGIN - 0.5) * heat,
        "heat_store": heat,
        "absorption_chiller": min(
            turbine * plant.chp.heat_ratio, 0.5 * cooling / plant.absorption_chiller.cop
        ),
        "electric_chiller": MARGIN * cooling / plant.electric_chiller.cop,
    }
    sizes |= {
        name: share * demand * bool(_peak(columns, f"{name}_pu")) for name, share in _RENEWABLES.items()
    }
    sizes = {name: _round_up(size) for name, size in sizes.items()} | dict(renewables)
    return {
        "capacities": sizes,
        # The smallest plant within the bounds is the one that serves every step alone.
        "bounds": {name: (sizes[name] * (name in _FIRM), 2 * sizes[name]) for name in DEVICES},
        "grid": {"limit": _round_up(MARGIN * power + sizes["heat_pump"] + sizes["electric_chiller"])},
        "chp": {
            "committable": True,
            "vent": True,
            "min_power": 0,
            "min_load": 0.4,
            "ramp": turbine / 2,
            "min_up_hours": 2,
            "start_cost": float(f"{START_COST * turbine / _rate(case):.2g}"),
        },
    }


def _without_papers_costs(case: Case) -> dict[str, Any]:
    """Those of `_PAPERS_OWN` set to 0 that still have the paper's value, as printed or converted."""

    def is_papers(section: str, key: str) -> bool:
        own, papers = (getattr(getattr(plant, section), key) for plant in (case.plant, Plant()))
        return any(math.isclose(own * rate, papers, rel_tol=1e-3) for rate in (1, case.exchange_rate))

    return {
        section: {key: 0 for key in keys if is_papers(section, key)} for section, keys in _PAPERS_OWN.items()
    }


def _rate(case: Case) -> float:
    return ROUGH_RATES.get(case.currency, 1.0) if case.exchange_rate == 1 else case.exchange_rate


def _money(found: str, currency: str | None, rate: float | None) -> dict[str, Any]:
    code = (currency or found).upper()
    if code in ("", HOME):
        return {} if rate is None else {"exchange_rate": rate}
    if rate is None and code not in ROUGH_RATES:
        raise InputError(f"give the {HOME} per {code} with --exchange-rate")
    return {"currency": code, "exchange_rate": ROUGH_RATES[code] if rate is None else rate}


def _check_one_currency(source: str, before: Case, after: Case, notes: Notes) -> None:
    """Beside prices in euros, one that names no currency is hardly meant in CNY."""
    old, new = before.profiles.columns(), after.profiles.columns()
    for name in old:
        stated = TABLE_COLUMNS[name].kind == "price" and not notes.origins.get(name, "").startswith("assumed")
        if stated and name in new and not math.isclose(old[name].sum(), new[name].sum()):
            raise InputError(
                f"{source}: has prices in {notes.currency}, but does not say whether {name} is too; set "
                f'currency = "{notes.currency}" and exchange_rate = {after.exchange_rate:g} there'
            )


def _wants_forecasts(case: Case, notes: Notes) -> bool:
    """Whether there are measurements without forecasts, on days that follow each other."""
    profiles = case.profiles
    in_a_row = profiles.dates is not None or profiles.actual is not None or len(case) >= _SHORTEST_UNDATED_RUN
    measured = any(
        given == "measured" or (given == "plain" and DECLARED[name].kind != "price")
        for name, given in notes.given.items()
    )
    typical = profiles.dates is None and case.day_weights is not None
    return measured and in_a_row and not typical and len(case) > 1 and case.forecast is None


def fit(source: str, currency: str | None = None, rate: float | None = None) -> tuple[Case, dict[str, Any]]:
    """A table or a case with a plant that suits it, and the entries that it needs under `[columns]`.

    Args:
        currency: by default, that of the prices.
        rate: CNY per unit of it; by default, a round figure.
    """
    if not (is_table(source) or isinstance(recipe_of(source, Notes())[0], NineRecipe)):
        raise InputError(
            f"{source}: is a hub, and only the nine-device plant can be fitted; give its parts bounds, and "
            "size them with `ies-gym plan`"
        )
    # Output in kW is divided by the plant's capacity, which is not yet known.
    settings: dict[str, Any] = {"capacities": dict.fromkeys(_RENEWABLES, LARGEST_VALUE)}
    settings |= _money("", currency, rate) if currency else {}
    first, notes = read_case(source, settings)
    settings |= _money(notes.currency, currency, rate)
    if _wants_forecasts(first, notes):
        settings["forecast"] = "regression"
    if is_table(source) and notes.weather:
        settings["columns"] = notes.weather
    columns = first.profiles.columns()
    own = dict(notes.capacities)
    for device in _RENEWABLES:
        if notes.outputs & {f"{device}_pu", f"actual_{device}_pu"}:
            own[device] = _round_up(_peak(columns, f"{device}_pu") * LARGEST_VALUE) or 1.0
    settings["capacities"] |= own
    site = read_case(source, settings)[0]
    if notes.currency and not is_table(source):
        _check_one_currency(source, first, site, notes)
    case = read_case(source, settings | fitted_settings(site, own))[0]
    plant = _tidied_sizes(case.plant.updated(_without_papers_costs(case)))
    return replace(case, plant=plant), settings.get("columns", {})


def _tidied_sizes(plant: Plant) -> Plant:
    """The plant with its converted costs to four digits."""
    sections = {name: getattr(plant, name) for name in ("om_cost", "capital_cost", "emission_penalty")}
    return plant.updated(
        {name: {key: float(f"{cost:.4g}") for key, cost in section} for name, section in sections.items()}
    )


def misfit(case: Case, planning: bool = False) -> str | None:
    """How the plant, or for `planning` every plant within the bounds, is far from the site's size."""
    plant, columns = case.plant, case.profiles.columns()
    least, most = (
        plant.with_capacities(sizes if planning else None)
        for sizes in (plant.bounds.lower, plant.bounds.upper)
    )
    peaks = {carrier: _peak(columns, f"{carrier}_kw") for carrier in CARRIERS}
    # The best hour there could be, with PV and wind at their full output.
    best = Day(np.ones((HOURS, len(COLUMNS))))
    if least.chp_max_power > 3 * sum(peaks.values()) > 0:
        turbine = "the bounds' smallest turbine" if planning else "the turbine"
        return (
            f"{turbine} has {least.chp_max_power:,.0f} kW, and no load is above {max(peaks.values()):,.4g} kW"
        )
    for carrier, peak in peaks.items():
        supply = sum(most_supply(most, best, 1, carrier).values())
        if peak > 2 * supply:
            which = "the bounds' largest plant" if planning else "the plant"
            return f"{carrier} peaks at {peak:,.0f} kW, and {which} gives at most {supply:,.0f} kW"
    return None


HUB_REMARK = (
    "This one was a nine-device plant. The turbine's heat is the carrier `exhaust`, of which `recovery` "
    "passes on what the absorption chiller leaves, so raise its capacity with the turbine's. Each `cost`, "
    "and the grid's prices, hold the emission penalty."
)
_COLUMN_EXAMPLES = (
    'timestamp = "Time"',
    'electricity_kw = "Main meter"',
    'heat_kw = { column = "Hot water", unit = "GJ" }',
    'pv_pu = { column = "Roof", unit = "kW", capacity = 250 }',
    'wind_pu = { file = "weather.csv", column = "Wind speed (m/s)", stamp_zone = "UTC" }',
    "cooling_kw = 0",
    f"electricity_price = {[0.4] * 8 + [1.0] * 14 + [0.4] * 2}",
)


def _section(name: str, settings: BaseModel, description: str | None) -> Iterator[str]:
    yield ""
    yield f"# {description or type(settings).__doc__}"
    yield f"[{name}]"
    fields = type(settings).model_fields
    for key, value in settings:
        # Left as a comment while it is at its default, so that the file stays within version 1.
        unset = "# " if V1 in fields[key].metadata and value == fields[key].default else ""
        yield unset + line(key, value, None if tuple(fields) == DEVICES else fields[key].description)


def _reader_sections(columns: Mapping[str, Mapping[str, Any]]) -> Iterator[str]:
    yield from reader_lines()
    yield "# The series, of which those marked * may also have a column actual_<name>:"
    for name, series in DECLARED.items():
        yield f"#   {name}{'*' * series.forecast}: {series.meaning}, in {series.unit}"
    yield "[columns]"
    yield from (line(name, entry) for name, entry in columns.items())
    yield from (f"# {example}" for example in _COLUMN_EXAMPLES if example.split()[0] not in columns)


def template(
    case: Case, days: Mapping[str, Any], columns: Mapping[str, Mapping[str, Any]] | None = None
) -> str:
    """The text of a case file with every parameter of `case`. `days` has the keys that give its profiles."""
    comments = {
        key: field.description for key, field in (NineDetails.model_fields | Plant.model_fields).items()
    }
    base = days.get("base", DEFAULT_BASE)
    lines = [f"# A case for ies-gym. A key that you delete takes its value from the base, {base!r}."]
    tables = {key: value for key, value in case.plant if isinstance(value, BaseModel)}
    plain = {
        "version": case.format_version,
        **days,
        **{key: value for key, value in case.plant if key not in tables},
    }
    lines += top_lines(plain, Plant)
    lines.append(f"# {comments['shortfall_price']}")
    derived = "# " if case.shortfall_price is None else ""
    lines.append(derived + line("shortfall_price", float(case.penalty_price)))
    lines += later_lines(case)
    lines.append(
        f"# The costs below are in {case.currency}. With another currency, restate them or delete them."
    )
    lines += _reader_sections(columns or {})
    for key, settings in (tables | {"forecast_error": case.forecast_error}).items():
        lines += _section(key, settings, comments[key])
    return "\n".join(lines) + "\n"


def _tidied(value: Any) -> Any:
    """Without the last bits of a conversion, such as those of 0.30000000000000004."""
    if isinstance(value, dict):
        return {key: _tidied(one) for key, one in value.items()}
    return float(f"{value:.13g}") if isinstance(value, float) else value


def hub_to_start_from(case: NineCase) -> HubCase:
    """`case.as_hub()` as a user would state it: with one minimum load, and no derived shortfall price."""
    hub = case.as_hub()
    keys = hub.plant.lean_dump()
    for name, unit in hub.plant.converters.items():
        if keys["converters"][name].pop("min_level", 0) and unit.capacity:
            keys["converters"][name]["min_load"] = unit.lowest / unit.capacity
    return replace(hub, plant=Hub.checked(_tidied(keys)), shortfall_price=case.shortfall_price)


def nine_starter(
    case: NineCase, days: Mapping[str, Any], columns: Mapping[str, Mapping[str, Any]], as_hub: bool
) -> tuple[Case, str]:
    """The case that `ies-gym init` writes, and the text of its file."""
    if not as_hub:
        return case, template(case, days, columns)
    hub = hub_to_start_from(case)
    return hub, hub_template(hub, days, HUB_REMARK)


def describe_fit(case: NineCase, as_hub: bool) -> str:
    """What `ies-gym init --fit` tells of the plant that it wrote."""
    sizes = ", ".join(f"{name} {size:,.10g}" for name, size in case.plant.capacities if size)
    converted = f", at {case.exchange_rate:g} CNY per {case.currency}" * (case.exchange_rate != 1)
    zeroed = "[emission_penalty], and pv and wind under [om_cost]"
    if as_hub:
        zeroed = "the emission penalties, and the cost of pv and wind"
    return (
        f"The plant serves every day: {sizes}, grid {case.plant.grid.limit:,.10g} (kW; stores in kWh).\n"
        f"It is a start, not an optimum. Costs that you did not set are the paper's{converted},\n"
        f"but {zeroed}, are 0 unless you gave your own."
    )
