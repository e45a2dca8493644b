"""A site's file, and feeding a controller the episodes of an environment."""

from dataclasses import replace
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd

from ies_gym.agents import load_policy
from ies_gym.rollout import make_env, run_episode

SITE = """
version = 4
currency = "EUR"
profiles = "site.csv"
{keys}

[table]
{table}

[columns.tariff]
values = 0.1
periods = [{{ value = 0.4, days = "weekdays", hours = [16, 20] }}]

[loads]
power = "load"

[sources.pv]
carrier = "power"
capacity = 300
available = "sun"

[markets.grid]
carrier = "power"
buy = "tariff"
limit = 700
{market}

[converters.engine]
capacity = 200
outputs = {{ power = 1 }}
cost = 0.25
committable = true
min_load = 0.5
min_up_hours = 3
min_down_hours = 2

[stores.battery]
carrier = "power"
capacity = 1000
efficiency = 0.95
soc_min = 0.1
power_ratio = 0.25
"""
START = datetime(2025, 1, 15)
"""A Wednesday, and the first day after the site's table."""
HOUR = timedelta(hours=1)


def weather(time):
    """The site's columns at a time. They differ from day to day, and are the same whenever asked for."""
    hour, wobble = time.hour + time.minute / 60, np.sin(1.7 * time.toordinal() + time.hour / 5)
    sun = max(np.sin((hour - 6) / 12 * np.pi), 0) * (0.6 + 0.3 * wobble)
    return {"load": float(400 + 100 * np.sin((hour - 12) / 12 * np.pi) + 30 * wobble), "sun": float(sun)}


def frame(first, steps, step=HOUR):
    times = [first + step * at for at in range(steps)]
    return pd.DataFrame(map(weather, times), pd.DatetimeIndex(times, name="time"))


def site(folder, keys='forecast = "regression"', market="", table=""):
    """The file of a site whose table has the two weeks before `START`."""
    history = frame(START - timedelta(14), 14 * 24)
    history.rename(columns={"load": "load (kW)"}).to_csv(folder / "site.csv")
    (path := folder / "site.toml").write_text(SITE.format(keys=keys, market=market, table=table))
    return path


def dated(case, first=date(2024, 1, 1)):
    dates = case.profiles.dates or [(first + timedelta(day)).isoformat() for day in range(len(case))]
    return replace(case, profiles=case.profiles.with_dates(dates))


def benchmarked(case, policy, day, **settings):
    """An episode as the benchmark runs it, the time of each step, and its end."""
    policy = load_policy(policy, case)
    episode = run_episode(make_env(case, policy, **settings), policy, 0, {"day": day})
    first, step = datetime.fromisoformat(case.profiles.date_of(day)), episode.realized.dt * HOUR
    *times, end = (first + step * at for at in range(episode.realized.steps + 1))
    return episode, times, end


def replayed(controller, episode, times):
    """The controller's schedule, when it is told the episode's values and each state that it has reached."""
    decisions, columns = [], episode.realized.held()
    for at, time in enumerate(times):
        now = {name: values[at] for name, values in columns.items()}
        decisions.append(controller.step(time, decisions[-1] if decisions else None, now).dispatch)
    return {name: np.array([one[name] for one in decisions]) for name in episode.schedule}
