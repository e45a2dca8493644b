"""Generated plants, days and action sequences that press on the model's corners."""

from dataclasses import replace

import numpy as np

from ies_gym.data import COLUMNS, DEVICES, HOURS, Case, Plant, Profiles
from ies_gym.oracle import solve

ACTION_STYLES = ("random", "constant", "bang-bang")
HORIZONS = [(1, 60), (2, 60), (3, 60), (1, 15), (2, 30)]
"""Days, and minutes a step."""
QUICK_SEEDS = [seed for seed in range(130) if seed not in (3, 8)]
"""Those left out give MILPs that take seconds."""


def random_plant(rng, scale=1.0):
    """Each capacity is 0 one time in six. Half of the plants keep the paper's coefficients."""
    typical = (800, 900, 600, 900, 400, 300, 600, 500, 300)
    sizes = scale * rng.uniform(0.1, 1.5, len(DEVICES)) * typical * (rng.random(len(DEVICES)) > 1 / 6)
    changes = {
        "capacities": dict(zip(DEVICES, sizes, strict=True)),
        "chp": {"rating": str(rng.choice(["electric", "fuel"])), "min_power": 20 * scale, "ramp": 40 * scale},
        "grid": {"limit": 500 * scale},
    }
    if rng.random() < 0.5:
        changes["chp"] |= {
            "electric_efficiency": rng.uniform(0.25, 0.42),
            "heat_efficiency": rng.uniform(0.3, 0.5),
            "min_power": scale * rng.choice([0, 20, 60]),
            "ramp": scale * rng.choice([0, 10, 40, 150, 2000]),
        }
        changes["grid"]["limit"] = scale * rng.choice([0, 100, 500, 2000])
        for name, low, high in (
            ("heat_pump", 2, 5),
            ("electric_chiller", 2.5, 6),
            ("absorption_chiller", 0.6, 1.4),
        ):
            changes[name] = {"cop": rng.uniform(low, high)}
        for name in ("battery", "heat_store"):
            low, high = rng.choice([0, 0.1, 0.3]), rng.choice([0.7, 0.9, 1])
            changes[name] = {
                "efficiency": rng.choice([0.8, 0.95, 1]),
                "soc_min": low,
                "soc_max": high,
                "soc_start": rng.choice([low, 0.5, high]),
                "power_ratio": rng.choice([0.05, 0.25, 0.5, 2]),
            }
    return Plant().updated(changes)


def random_case(seed):
    """One day on a random plant, possible or not. Negative prices and surplus heat are common."""
    rng = np.random.default_rng(seed)
    scale = rng.choice([0.05, 1, 1, 1, 30])
    plant, hours = random_plant(rng, scale), np.arange(HOURS)

    def shape(peak):
        wave = 1 + rng.uniform(0, 0.6) * np.cos(2 * np.pi * (hours - rng.uniform(0, HOURS)) / HOURS)
        return peak * wave * rng.uniform(0.85, 1.15, HOURS) / 1.8

    size = plant.capacities
    heat_supply = plant.heat_pump.cop * size.heat_pump + size.boiler + plant.chp_max_power
    cooling_supply = plant.electric_chiller.cop * size.electric_chiller + 0.7 * size.absorption_chiller
    forecast = np.column_stack(
        [
            shape(rng.uniform(0.1, 1.1) * (plant.grid.limit + plant.chp_max_power)),
            shape(rng.choice([0.04, rng.uniform(0, 1.1)]) * heat_supply),
            shape(rng.choice([0, 0.5, 1.2]) * rng.uniform(0.5, 1) * cooling_supply),
            np.sin(np.pi * (hours - 6) / 12).clip(min=0) * rng.random(),
            shape(rng.random()),
        ]
    ).clip(max=[np.inf] * 3 + [1, 1])
    prices = np.column_stack([rng.uniform(0.2, 1.5, HOURS), rng.uniform(2, 4, HOURS)])
    if rng.random() < 0.3:
        prices[rng.random(HOURS) < 0.2, 0] -= 2.5
    actual = (forecast * rng.uniform(0.8, 1.2, forecast.shape)).clip(max=[np.inf] * 3 + [1, 1])
    return Case(plant, Profiles(forecast[None], prices[None], actual[None]), f"generated-{seed}")


V1_FEATURES = (
    "committable",
    "min_load",
    "start_cost",
    "min_up_hours",
    "min_down_hours",
    "no_load_fuel",
    "vent",
    "battery_loss",
    "heat_store_loss",
    "sale_price",
    "real_time",
    "grid_emission_penalty",
    "published_hour",
)


def random_v1_case(seed, days=1, step_minutes=60, features=None):
    """`random_case` over several days, with data at this step. Each of `V1_FEATURES` is on or off at random,
    unless `features` lists those that are on. One sale price in three exceeds the purchase price at times."""
    base, rng = random_case(seed), np.random.default_rng([*np.atleast_1d(seed), 1])
    if features is None:
        features = [name for name in V1_FEATURES if rng.random() < (0.75 if name == "committable" else 0.5)]
    plant, shape = base.plant, (days, HOURS * 60 // step_minutes)
    turbine = {
        "committable": True,
        "min_load": rng.choice([0.1, 0.3, 0.5, 1], p=[0.3, 0.4, 0.25, 0.05]),
        "start_cost": rng.choice([0.02, 0.3, 2]) * plant.chp_max_power,
        "min_up_hours": int(rng.choice([2, 3, 6, 30])),
        "min_down_hours": int(rng.choice([2, 4, 30])),
        "no_load_fuel": rng.uniform(0.05, 0.4),
        "vent": True,
    }
    changes = {"chp": {key: value for key, value in turbine.items() if key in features}}
    for name in ("battery", "heat_store"):
        if f"{name}_loss" in features:
            changes[name] = {"standing_loss": rng.choice([0.001, 0.01, 0.03])}

    columns = {}
    wobble = {name: rng.uniform(0.85, 1.15, (days, 1)) * rng.uniform(0.95, 1.05, shape) for name in COLUMNS}
    for name, hourly in base.profiles.columns().items():
        values = hourly.repeat(60 // step_minutes, axis=1) * wobble[name.removeprefix("actual_")]
        columns[name] = values.clip(max=1) if name.endswith("_pu") else values
    # Cheap hours, in which the turbine would rather stop.
    columns["electricity_price"] -= rng.choice([0, 1]) * (np.arange(shape[1]) < rng.uniform(0, shape[1]))
    if "sale_price" in features:
        columns["sale_price"] = columns["electricity_price"] - rng.uniform(
            rng.choice([0, 0, -0.1]), 0.5, shape
        )
    if "real_time" in features:
        surprise = rng.normal(0, 0.2, shape)
        for name in {"electricity_price", "sale_price"} & set(columns):
            columns[f"actual_{name}"] = columns[name] + surprise
    if "grid_emission_penalty" in features:
        columns["grid_emission_penalty"] = rng.uniform(0.2, 1.2, shape)
    published = int(rng.choice([0, 12, 18])) if "published_hour" in features else HOURS
    return replace(
        base, plant=plant.updated(changes), profiles=Profiles.of(columns), published_hour=published
    )


def flat_case(electricity, heat, cooling, price=0.5, only=None):
    """One day of constant loads without sun or wind. `only` lists the devices that exist."""
    plant = Plant().with_capacities(None if only is None else dict.fromkeys(DEVICES, 0) | only)
    forecast = np.tile([electricity, heat, cooling, 0, 0], (1, HOURS, 1))
    return Case(plant, Profiles(forecast, np.tile([price, 3.0], (1, HOURS, 1))), "flat")


def feasible_case(seed):
    """The first random case from `seed` whose forecast day the plant can serve."""
    for attempt in range(1000):
        case = random_case([seed, attempt])
        if solve(case, 1).feasible:
            return case
    raise AssertionError("no feasible case")


def action_sequence(rng, style, shape, steps=HOURS):
    """An episode of float32 actions, each of this shape."""
    actions = rng.uniform(-1, 1, (steps, *shape)).astype(np.float32)
    if style == "constant":
        return np.repeat(np.sign(actions[:1]) if rng.random() < 0.5 else actions[:1], steps, axis=0)
    if style == "bang-bang":
        return np.sign(actions[np.arange(steps) // rng.choice([1, 3, 8])])
    return actions
