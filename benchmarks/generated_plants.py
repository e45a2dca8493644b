"""The baselines and a trained agent on twelve generated plants: `python -m benchmarks.generated_plants`.

All the data is generated, and the forecasts are made from its past. The script marks each baseline that plans
in every step and is significantly worse than `greedy` or `rule`, and an agent that is significantly worse
than the best baseline. `--seed` generates other days for the same plants.
"""

import argparse
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import lfilter
from scipy.stats import ttest_1samp

from ies_gym.agents import benchmark, train
from ies_gym.data import Case, Floats, Hub, Timeseries
from ies_gym.data.forecasts import with_forecasts
from ies_gym.parallel import workers

TRAIN_DAYS, VALIDATION_DAYS = 168, 56
SIMPLE, PLANNERS = ("rule", "greedy"), ("mpc", "mpc-refined", "hedged", "hedged-refined")


class Weather:
    """Seeded hourly series. The year begins in spring."""

    def __init__(self, seed: list[int], days: int) -> None:
        self._rng, self.steps = np.random.default_rng(seed), 24 * days
        self.hour, self.day = np.arange(self.steps) % 24, np.arange(self.steps) // 24
        self.summer = np.sin(2 * np.pi * self.day / 364)

    def noise(self, hours: float) -> Floats:
        """Of deviation 1, and with a memory of so many hours."""
        kept = np.exp(-1 / hours)
        return np.asarray(lfilter([np.sqrt(1 - kept**2)], [1, -kept], self._rng.normal(size=self.steps)))

    def sun(self) -> Floats:
        clear = np.sin(np.pi * (self.hour - 5.5) / 13).clip(0) * (0.7 + 0.25 * self.summer)
        return clear / (1 + np.exp(-1 - 1.5 * self.noise(20)))

    def wind(self) -> Floats:
        return 1 / (1 + np.exp(0.4 - 2 * self.noise(24)))

    def load(self, kw: float, peak_hour: int = 18, noise: float = 0.1, weekend: float = 1.0) -> Floats:
        shape = (1 + 0.4 * np.cos(2 * np.pi * (self.hour - peak_hour) / 24)) * np.where(
            self.day % 7 > 4, weekend, 1
        )
        return kw * shape * np.exp(noise * (self.noise(2) + self.noise(48)) / 1.4)

    def tariff(self, low: float, high: float, first: int = 8, end: int = 21) -> Floats:
        return np.where((self.hour >= first) & (self.hour < end), high, low)

    def spot(self, mean: float) -> Floats:
        """Below 0 in about one hour of ten."""
        return mean * (1 + 0.6 * np.cos(2 * np.pi * (self.hour - 19) / 24) + 0.65 * self.noise(8))

    def up(self, rate: float | Floats, hours: float) -> Floats:
        """1, and 0 in outages that begin at this rate an hour and last so long on average."""
        up = np.ones(self.steps)
        for first in np.flatnonzero(self._rng.random(self.steps) < rate):
            up[first : first + self._rng.geometric(1 / hours)] = 0
        return up


def _grid(buy: Any = "price", **more: Any) -> dict[str, Any]:
    return {"grid": {"carrier": "power", "buy": buy, **more}}


def _pv(kw: float) -> dict[str, Any]:
    return {"pv": {"carrier": "power", "capacity": kw, "available": "sun"}}


def _battery(kwh: float, **more: Any) -> dict[str, Any]:
    return {"battery": {"carrier": "power", "capacity": kwh, "efficiency": 0.94, **more}}


Plant = tuple[dict[str, Any], dict[str, Floats]]
"""A hub's parts, in which the load of power is the column `load`, and its measured or published columns."""


def windy_island(w: Weather) -> Plant:
    """Storing the surplus is all there is to do."""
    sources = {
        "turbine": {"carrier": "power", "capacity": 250, "available": "wind"},
        "diesel": {"carrier": "power", "capacity": 300, "cost": 0.3},
    }
    return {"sources": sources, "stores": _battery(600, power_ratio=0.2, soc_start=0)}, {
        "load": w.load(100),
        "wind": w.wind(),
    }


def exporting_home(w: Weather) -> Plant:
    """The same, where the surplus could be sold, and at a hundredth of the size."""
    parts = {"sources": _pv(5), "markets": _grid(0.3, sell=0.07), "stores": _battery(7, soc_start=0)}
    return parts, {"load": w.load(0.6, noise=0.6), "sun": w.sun()}


def night_tariff_home(w: Weather) -> Plant:
    parts = {"sources": _pv(6), "markets": _grid(), "stores": _battery(12, cost=0.01)}
    return parts, {"load": w.load(0.9, noise=0.5), "sun": w.sun(), "price": w.tariff(0.12, 0.3, 6, 24)}


def solar_village(w: Weather) -> Plant:
    genset = {"capacity": 90, "inputs": {"diesel": 2.7}, "no_load": {"diesel": 0.25}, "outputs": {"power": 1}}
    genset |= {"committable": True, "min_load": 0.3, "start_cost": 2}
    parts = {
        "sources": _pv(200),
        "markets": {"fuel": {"carrier": "diesel", "buy": 0.12}},
        "stores": _battery(350),
    }
    return parts | {"converters": {"genset": genset}}, {"load": w.load(40, 20, 0.15), "sun": w.sun()}


def weak_grid_clinic(w: Weather) -> Plant:
    """The tariff pays a little for emptying the battery, and an outage costs much."""
    parts = {
        "sources": _pv(30),
        "markets": _grid(limit="limit"),
        "stores": _battery(200),
        "shortfall_price": 4,
    }
    limits = {"limit": np.full(w.steps, 150.0), "actual_limit": 150 * w.up(1 / 60, 4)}
    return parts, {"load": w.load(25, 13), "sun": w.sun(), "price": w.tariff(0.15, 0.21)} | limits


def storm_coast(w: Weather) -> Plant:
    """A signal warns of the outages, at 100 times the size and in a small money."""
    risk = (w.noise(30) - 1).clip(0, 1)
    backup = {"backup": {"carrier": "power", "capacity": 2000, "cost": 60}}
    parts = {
        "sources": backup,
        "markets": _grid(limit="limit"),
        "stores": _battery(30_000),
        "signals": ["risk"],
    }
    limits = {"limit": np.full(w.steps, 25e3), "actual_limit": 25e3 * w.up(0.001 + 0.12 * risk, 5)}
    return parts | {"shortfall_price": 600}, {
        "load": w.load(5000),
        "price": w.tariff(9, 24),
        "risk": risk,
    } | limits


def billed_shop(w: Weather) -> Plant:
    parts = {"sources": _pv(60), "markets": _grid(demand_charge=7, billing_days=14), "stores": _battery(150)}
    return parts, {"load": w.load(70, 15, 0.12, 0.6), "sun": w.sun(), "price": w.tariff(0.1, 0.14)}


def ice_works(w: Weather) -> Plant:
    """A demand charge, and prices that turn negative."""
    freezer = {"capacity": 700, "inputs": {"power": 0.3}, "outputs": {"cold": 1}}
    ice = {"carrier": "cold", "capacity": 2500, "power_ratio": 0.15, "standing_loss": 0.002}
    parts = {"loads": {"cold": "cooling"}, "markets": _grid(demand_charge=2.5, billing_days=7)}
    parts |= {"converters": {"freezer": freezer}, "stores": {"ice": ice}}
    return parts, {"load": w.load(50), "cooling": w.load(250, 15, 0.15), "price": w.spot(0.09)}


def hydrogen_valley(w: Weather) -> Plant:
    """A store of weeks, beside a battery."""
    converters = {
        "electrolyser": {
            "capacity": 200,
            "inputs": {"power": 1},
            "outputs": {"hydrogen": 0.68},
            "cost": 0.004,
        },
        "fuel_cell": {"capacity": 100, "inputs": {"hydrogen": 1.9}, "outputs": {"power": 1}, "cost": 0.01},
    }
    sources = _pv(300) | {"turbine": {"carrier": "power", "capacity": 170, "available": "wind"}}
    cavern = {"cavern": {"carrier": "hydrogen", "capacity": 60_000, "power_ratio": 0.005}}
    parts = {"sources": sources, "markets": _grid(0.32, sell=0.02), "converters": converters}
    return parts | {"stores": _battery(200) | cavern}, {"load": w.load(100), "sun": w.sun(), "wind": w.wind()}


def heat_pit(w: Weather) -> Plant:
    """A seasonal store of heat."""
    converters = {
        "heat_pump": {"capacity": 300, "inputs": {"power": 1}, "outputs": {"heat": 3}},
        "boiler": {"capacity": 3000, "outputs": {"heat": 1}, "cost": 0.07},
    }
    pit = {"carrier": "heat", "capacity": 600_000, "power_ratio": 0.002, "standing_loss": 2e-5}
    field = {"field": {"carrier": "heat", "capacity": 2500, "available": "sun"}}
    parts = {"loads": {"heat": "heating"}, "sources": field, "markets": _grid(), "converters": converters}
    heating = w.load(700, 7) * (1 - 0.5 * w.summer)
    return parts | {"stores": {"pit": pit}}, {
        "load": w.load(20),
        "heating": heating,
        "sun": w.sun(),
        "price": w.spot(0.12),
    }


def real_time_trader(w: Weather) -> Plant:
    """Each price is seen only in its hour."""
    parts = {"markets": _grid(sell="price", limit=900), "stores": _battery(1500, cost=0.004)}
    price = w.spot(0.08)
    return parts, {"load": w.load(300), "price": price, "actual_price": price}


def dairy(w: Weather) -> Plant:
    """An engine that stops, and a boiler that fails."""
    engine = {"capacity": 150, "inputs": {"gas": 2.7}, "outputs": {"power": 1, "steam": 1.3}, "ramp": 100}
    engine |= {"committable": True, "min_load": 0.5, "start_cost": 8, "min_up_hours": 3}
    boiler = {"capacity": 600, "inputs": {"gas": 1.1}, "outputs": {"steam": 1}, "available": "boiler_up"}
    converters = {"engine": engine, "boiler": boiler, "vent": {"capacity": 300, "inputs": {"steam": 1}}}
    tank = {"tank": {"carrier": "steam", "capacity": 900, "standing_loss": 0.01, "power_ratio": 0.4}}
    parts = {
        "loads": {"steam": "process"},
        "markets": _grid(sell=0.04) | {"gas": {"carrier": "gas", "buy": 0.05}},
    }
    parts |= {"converters": converters, "stores": tank, "shortfall_price": 1.5}
    columns = {"load": w.load(130, 14), "process": w.load(190, 6, 0.2), "price": w.tariff(0.07, 0.2)}
    return parts, columns | {"boiler_up": np.ones(w.steps), "actual_boiler_up": w.up(1 / 150, 4)}


class Study(NamedTuple):
    plant: Callable[[Weather], Plant]
    episode_days: int = 7
    test_episodes: int = 12


PLANTS = {
    study.plant.__name__: study
    for study in (
        Study(windy_island),
        Study(exporting_home),
        Study(night_tariff_home),
        Study(solar_village),
        Study(weak_grid_clinic),
        Study(storm_coast),
        Study(billed_shop, 14, 6),
        Study(ice_works),
        Study(hydrogen_valley, 28, 5),
        Study(heat_pit, 28, 5),
        Study(real_time_trader),
        Study(dairy),
    )
}


def generated(name: str, seed: int = 0) -> Case:
    """One of `PLANTS`, with forecasts of all that is measured."""
    study, learning = PLANTS[name], TRAIN_DAYS + VALIDATION_DAYS
    days = learning + study.episode_days * study.test_episodes
    parts, columns = study.plant(Weather([seed, list(PLANTS).index(name)], days))
    price = parts.pop("shortfall_price", None)
    hub = Hub.checked(parts | {"loads": {"power": "load"} | parts.get("loads", {})})
    splits = {
        "train": [1, TRAIN_DAYS],
        "validation": [TRAIN_DAYS + 1, learning],
        "test": [learning + 1, days],
    }
    case = Case(hub, Timeseries(columns), name, shortfall_price=price, splits=splits, published_hour=12)
    measured = [
        one.name
        for one in hub.series.values()
        if (one.kind == "price") == (one.actual in columns) and one.kind not in ("power", "signal")
    ]
    profiles = with_forecasts(case.profiles, measured, "regression", 12, hub.series)
    return replace(case, profiles=profiles, forecast="regression", provenance="Generated data.")


def row(run: tuple[str, int, str]) -> str:
    """A plant's gaps in percent. A star marks a cost that is higher than it should be, at 95%."""
    name, seed, split = run
    case, days = generated(name, seed), PLANTS[name].episode_days
    policies = {one: one for one in SIMPLE + PLANNERS} | {"trained": (agent := train(case, days=days))}
    results = benchmark(policies, case, days=days, loads="actual", split=split)
    costs = {one: np.array([episode.cost for episode in results[one].episodes]) for one in policies}
    best = min(SIMPLE + PLANNERS, key=lambda one: costs[one].sum())

    def cell(one: str) -> str:
        others = (best,) if one == "trained" else SIMPLE if one in PLANNERS else ()
        more = [costs[one] - costs[other] for other in others]
        # Equal dispatches differ by rounding, which is no loss.
        worse = any(
            own.mean() > 1e-6 * abs(costs[one].mean()) and ttest_1samp(own, 0).pvalue < 0.05 for own in more
        )
        return f"{results[one].gap_percent:.2f}" + "*" * worse

    hours = agent.card.planning.horizon_hours if agent.card.planning else 0
    return f"| `{name}` | {' | '.join(map(cell, policies))} | {hours} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plant", nargs="*", choices=list(PLANTS), default=list(PLANTS))
    parser.add_argument("--seed", type=int, default=2, help="0 and 1 give the days that were tuned on")
    parser.add_argument("--split", choices=["validation", "test"], default="test")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    print(
        "| Plant |", " | ".join(f"`{one}`" for one in SIMPLE + PLANNERS), "| Trained | Its horizon, hours |"
    )
    with workers(arguments.jobs) as mapper:
        for line in mapper(row, [(name, arguments.seed, arguments.split) for name in arguments.plant]):
            print(line, flush=True)


if __name__ == "__main__":
    main()
