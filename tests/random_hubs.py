"""Seeded hubs with generated series, in which every key of every part is sometimes set."""

import numpy as np

from ies_gym.data import Case, Converter, Hub, Market, Source, Store, Timeseries

HUB_FEATURES = (
    *("odd_names", "negative_prices", "sale", "sale_above_purchase", "limit", "limit_column"),
    *("demand_charge", "second_market", "source_cost", "column_ratio", "available", "cost_column", "vent"),
    *("ramp", "min_load", "no_load", "committable", "second_unit", "start_cost", "minimum_times"),
    *("lossy_stores", "soc_range", "soc_end", "exact_end", "standing_loss", "store_cost"),
    *("loop", "constant_load", "signal", "actuals", "shortfall_price"),
)
LATER_FEATURES = (
    *("sell_limit", "curve", "free_curve", "initial_level", "stop_cost", "trips", "free_derating", "pairs"),
    *("month", "demand_charges", "fixed_charge", "emissions", "carbon_price"),
)
"""The keys of case version 4. They draw from a stream of their own, so the rest of a seed's hub stays."""
PLAIN_CARRIERS = ("electricity", "gas", "heat", "cooling", "hydrogen")
ODD_CARRIERS = ("dc_bus_1", "wood chips", "steam, 8 bar", "<i>kälte</i>", "unserved_h2")
ODD_NAMES = {"unit": "cost", "grid": "=SUM(A1)", "solar": "$x_1$", "boiler": "name", "tank_0": "a[1]"}


def random_hub(
    seed, days=1, step_minutes=60, features=None, *, without=(), tight=False, size=1.0, later_keys=False
):
    """A hub of three to five carriers.

    Args:
        step_minutes: the step of its series.
        features: those of `HUB_FEATURES` and `LATER_FEATURES` that are on. By default, about half of the
            first, and with `later_keys` of both.
        without: features that stay off, such as "committable" for a hub without commitment.
        tight: size the plant so that the peaks need its stores and slow units. Some days are then impossible.
        size: multiplies every kW, kWh and start cost.
    """
    rng, later = np.random.default_rng(seed), np.random.default_rng([seed, 4])
    drawn = [name for name in HUB_FEATURES if rng.random() < 0.5]
    drawn += [name for name in LATER_FEATURES if later.random() < 0.5 and later_keys]
    on = set(drawn if features is None else features) - set(without)
    assert on | set(without) <= {*HUB_FEATURES, *LATER_FEATURES}
    power, fuel, *made = (ODD_CARRIERS if "odd_names" in on else PLAIN_CARRIERS)[: rng.integers(3, 6)]
    hours = np.arange(days * 24 * 60 // step_minutes) * step_minutes / 60
    columns, margin = {}, rng.uniform(0.75, 1.0) if tight else rng.uniform(1.3, 2.0)

    def draw(low, high):
        return float(rng.uniform(low, high))

    def series(name, low, high, floor=-np.inf, ceiling=np.inf):
        wave = 0.5 + 0.35 * np.sin(2 * np.pi * hours / 24 + draw(0, 7)) + rng.uniform(-0.15, 0.15, len(hours))
        columns[name] = (low + (high - low) * wave).clip(floor, ceiling)
        if "actuals" in on:
            error = (high - low) * rng.uniform(-0.08, 0.08, len(hours))
            columns[f"actual_{name}"] = (columns[name] + error).clip(max(floor, low), min(ceiling, high))
        return name

    def keys(**by_feature):
        return {
            key: value for feature, some in by_feature.items() if feature in on for key, value in some.items()
        }

    peak = {carrier: size * draw(100, 500) for carrier in (power, *made)}
    loads = {
        one: series(f"load_{place}", draw(0, 0.4) * kw, kw) for place, (one, kw) in enumerate(peak.items())
    }
    if "constant_load" in on:
        loads[made[-1]] = 0.6 * peak[made[-1]]

    converters, drawn_kw = {}, peak[power]
    for place, carrier in enumerate(made):
        ratio = draw(0.6, 4)
        drawn_kw += peak[carrier] / ratio
        converters[f"maker_{place}"] = Converter(
            capacity=margin * peak[carrier] / ratio,
            inputs={power: 1},
            outputs={
                carrier: series(f"ratio_{place}", 0.8 * ratio, 1.3 * ratio) if "column_ratio" in on else ratio
            },
            cost=series(f"cost_{place}", 0, 0.02) if "cost_column" in on else draw(0, 0.01),
            available=series(f"share_{place}", 0.7, 1.2, 0, 1) if "available" in on else 1,
        )
    converters["boiler"] = Converter(capacity=0.3 * peak[made[0]], inputs={fuel: 1.1}, outputs={made[0]: 1})
    for name, gives in (("unit", made[0]), ("second", made[-1]))[: 1 + ("second_unit" in on)]:
        capacity = draw(0.3, 0.8) * min(peak[power], peak[gives])
        converters[name] = Converter(
            capacity=capacity,
            inputs={fuel: draw(2, 3)},
            outputs={power: 1, gives: draw(0.3, 1)},
            cost=draw(0, 0.01),
            **keys(
                ramp={"ramp": draw(0.15, 0.8) * capacity},
                min_load={"min_load": draw(0.3, 0.6) if "committable" in on else draw(0.02, 0.15)},
                no_load={"no_load": {fuel: draw(0.05, 0.4)}},
                committable={"committable": True}
                | keys(
                    start_cost={"start_cost": draw(0.01, 0.15) * capacity},
                    minimum_times={
                        key: int(rng.integers(1, 5)) for key in ("min_up_hours", "min_down_hours")
                    },
                ),
            ),
        )
    if "vent" in on:
        converters["vent"] = Converter(capacity=peak[made[0]], inputs={made[0]: 1})
    if "loop" in on:
        converters["back"] = Converter(
            capacity=0.3 * peak[made[-1]], inputs={made[-1]: 1}, outputs={power: 0.15}
        )

    buy, limit = series("price", -0.08 if "negative_prices" in on else 0.03, 0.3), margin * drawn_kw
    trade = keys(
        sale={"sell": draw(-0.1, -0.08) if "negative_prices" in on else draw(0, 0.03)},
        limit={"limit": limit},
        demand_charge={"demand_charge": draw(0.1, 3), "billing_days": int(rng.choice([1, 2, 30]))},
    )
    if "sale_above_purchase" in on:
        trade["sell"] = series("sale_price", 0, 0.12)
    if "limit_column" in on:
        trade["limit"] = series("limit", 0.8 * limit, 1.3 * limit)
    markets = {
        "grid": Market(carrier=power, buy=buy, **({"limit": limit} if tight else {}) | trade),
        "supplier": Market(carrier=fuel, buy=draw(0.03, 0.07)),
    }
    if "second_market" in on:
        markets["contract"] = Market(carrier=power, buy=draw(0.1, 0.2), sell=0.05, limit=0.2 * peak[power])
    sources = {
        "solar": Source(
            carrier=power,
            capacity=draw(0.2, 1.5) * peak[power],
            available=series("sun", -0.6, 1, 0, 1),
            **keys(source_cost={"cost": draw(-0.01, 0.03)}),
        )
    }
    stores = {
        f"tank_{place}": Store(
            carrier=carrier,
            capacity=draw(0.5, 3) * peak[carrier],
            power_ratio=draw(0.15, 0.6),
            soc_start=draw(0.3, 0.7),
            **keys(
                lossy_stores={"efficiency": draw(0.85, 0.98)},
                soc_range={"soc_min": draw(0, 0.25), "soc_max": draw(0.75, 1)},
                soc_end={"soc_end": draw(0.3, 0.7)},
                exact_end={"exact_end": True},
                standing_loss={"standing_loss": draw(0.001, 0.02)},
                store_cost={"cost": draw(0, 0.005)},
            ),
        )
        for place, carrier in enumerate(peak)
        if place == 0 or rng.random() < 0.7
    }

    def named(parts):
        return {
            ODD_NAMES.get(name, name) if "odd_names" in on else name: part for name, part in parts.items()
        }

    hub = Hub(
        loads=loads,
        sources=named(sources),
        markets=named(markets),
        converters=named(converters),
        stores=named(stores),
        signals=(series("risk", -1, 1),) if "signal" in on else (),
    )
    if on & set(LATER_FEATURES):
        hub = with_later_keys(hub, columns, on, later, hours, peak[power])
    dates = [str(np.datetime64("2024-02-28") + day) for day in range(days)] if "month" in on else None
    profiles = Timeseries({name: values.reshape(days, -1) for name, values in columns.items()}, dates)
    shortfall = {made[0]: draw(0.1, 2), power: draw(0.25, 2)} if "shortfall_price" in on else None
    return Case(hub, profiles, name=f"random hub {seed}", shortfall_price=shortfall, currency="EUR")


def with_later_keys(hub, columns, on, rng, hours, kw):
    """The hub with the keys of `LATER_FEATURES` that are on. It adds their columns to `columns`."""
    keys, draw = hub.model_dump(exclude_defaults=True), rng.uniform
    (grid, supplier, *_), units = keys["markets"].values(), list(keys["converters"].values())
    engines = [unit for unit in units if len(unit.get("outputs", ())) == 2]

    def column(name, values):
        columns[name] = values
        if "actuals" in on:
            columns[f"actual_{name}"] = values
        return name

    def bend(unit, first):
        """A curve of any shape, on which each flow rises or falls as it may."""
        unit["curve"] = [
            first,
            *sorted(rng.choice(np.arange(65, 100, 5) / 100, rng.integers(1, 4), False)),
            1,
        ]
        unit.pop("min_load", None)
        for side in (unit["inputs"], unit["outputs"]):
            for carrier, ratio in side.items():
                if not isinstance(ratio, str) and (ratio != 1 or rng.random() < 0.3):
                    side[carrier] = [*(ratio * draw(0.7, 1.4, len(unit["curve"]) - 1)), ratio]

    def derate(unit, name):
        """Spells of any length at shares that are often below a minimum load."""
        spells = rng.random(len(hours)) < 0.3 * (hours[1] - hours[0])
        shares = rng.choice([1, 1, 1, 0.8, 0.55, 0.3, 0.05, 0], len(hours) + 1)
        unit["available"] = column(name, shares[spells.cumsum()])

    for at, unit in enumerate(engines):
        if "curve" in on:
            bend(unit, unit.get("min_load", 0))
        if "trips" in on:
            derate(unit, f"up_{at}")
        if "stop_cost" in on and unit.get("committable"):
            unit["stop_cost"] = draw(0.01, 0.2) * unit["capacity"]
        if "initial_level" in on and (unit.get("committable") or "ramp" in unit):
            unit["initial_level"] = (
                draw(0.65, 1) * unit["capacity"] * (rng.random() < 0.5 or "committable" not in unit)
            )
        if "emissions" in on:
            unit["emissions"] = draw(0, 0.1)
    if "free_curve" in on:
        bend(units[0], draw(0, 0.03) * (rng.random() < 0.5))
    if "free_derating" in on:
        boiler = next(unit for unit in units if 1.1 in unit.get("inputs", {}).values())
        boiler["min_load"] = 0.1
        derate(boiler, "boiler_up")
    for store in keys["stores"].values() if "pairs" in on else ():
        store["efficiency"] = [draw(0.8, 1), rng.choice([1, draw(0.8, 1)])]
        store["power_ratio"] = [store["power_ratio"] * draw(0.7, 2), store["power_ratio"] * draw(1, 2)]
    if "sell_limit" in on and "sell" in grid:
        grid["sell_limit"] = draw(0, 0.3) * kw
    if "month" in on:
        grid["billing_days"] = "month"
    if "demand_charges" in on:
        windows = [(hours % 24 >= first) & (hours % 24 < first + 6) for first in (8, 12)]
        rates = [window * draw(0.5, 6) * (1 + hours // 24 % 2) for window in windows]
        grid["demand_charges"] = {
            "any": draw(0.1, 3),
            "a": column("rate_a", rates[0]),
            "b": column("rate_b", rates[1]),
        }
    if "fixed_charge" in on:
        grid["fixed_charge"], supplier["fixed_charge"] = draw(0, kw, 2)
    if "emissions" in on:
        grid["emissions"], supplier["emissions"] = column("grid_kg", draw(0.1, 0.6, len(hours))), 0.2
        next(iter(keys["sources"].values()))["emissions"] = 0.03
        keys["carbon_price"] = draw(20, 200) * ("carbon_price" in on)
    return Hub.checked(keys)
