"""The nine-device plant's series, declared once."""

from dataclasses import replace

from ..series import Series, with_actuals

DECLARED = {
    series.name: replace(series, decimals={"load": 3, "availability": 4, "price": 5}[series.kind])
    for series in (
        Series("electricity_kw", "load", "kW", "the electric load"),
        Series("heat_kw", "load", "kW", "the heat load"),
        Series("cooling_kw", "load", "kW", "the cooling load"),
        Series("pv_pu", "availability", "pu", "PV output per kW of capacity"),
        Series("wind_pu", "availability", "pu", "wind output per kW of capacity"),
        Series("electricity_price", "price", "money/kWh", "the price of a purchase"),
        Series("gas_price", "price", "money/Nm3", "the price of gas", forecast=False),
        Series("sale_price", "price", "money/kWh", "the price of a sale", absent="electricity_price"),
        Series(
            "grid_emission_penalty",
            "price",
            "money/kWh",
            "the penalty (8) on a net purchase",
            forecast=False,
            absent="emission_penalty.grid",
        ),
    )
}
"""The paper's seven come first. The kernel's rows follow this order."""

COLUMNS = tuple(name for name, series in DECLARED.items() if series.absent is None)
"""The series of the paper's model."""
SERIES = tuple(name for name in COLUMNS if DECLARED[name].kind != "price")
"""What the paper's model forecasts, and may turn out otherwise."""
PRICES = tuple(name for name in COLUMNS if DECLARED[name].kind == "price")
"""The paper's prices, known a day ahead."""
ACTUALS = {series.actual: series for series in DECLARED.values() if series.forecast}
TABLE_COLUMNS = with_actuals(DECLARED)
"""Every column that profiles can hold, with its series."""
V0_COLUMNS = (*COLUMNS, *(DECLARED[name].actual for name in SERIES))
"""Those that `IESDispatch-v0` uses."""
