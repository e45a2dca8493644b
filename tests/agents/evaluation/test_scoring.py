"""What a benchmark records of each episode: its breakdown, its schedules and whether it has a gap."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ies_gym.agents import Results, TrainConfig, benchmark, compare
from ies_gym.agents.training.validation import Validation
from ies_gym.data import InputError, load_case
from ies_gym.nine.translation import hub_dispatch
from ies_gym.oracle import audit
from tests.commands import run
from tests.random_cases import random_v1_case
from tests.random_hubs import random_hub
from tests.release import STORED
from tests.small_hubs import stormy_site

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SITE = """
version = 3
currency = "USD"
loads.power = 100
markets.grid = { carrier = "power", buy = 0.2, limit = LIMIT }
stores.bat = { carrier = "power", capacity = 100 }
"""


def site(folder, more, limit=1000):
    (path := folder / "site.toml").write_text(SITE.replace("LIMIT", str(limit)) + more)
    return path


@pytest.mark.parametrize("price", ["0.05", "{ power = 0.05 }", "0.199"])
@pytest.mark.parametrize("limit", [1000, 60])
def test_no_gap_is_given_to_an_optimum_that_sheds_by_choice(tmp_path, price, limit):
    results = benchmark(["mpc", "oracle"], site(tmp_path, f"shortfall_price = {price}", limit))
    assert [one.gap_percent for one in results.policies] == [None, None]
    assert "sheds load by choice" in str(results)
    assert "sheds load by choice" in str(compare(results))


def test_a_gap_is_given_where_load_must_be_shed_or_the_policies_may_shed_it(tmp_path):
    forced = benchmark("mpc", site(tmp_path, "shortfall_price = 0.3", limit=60))["mpc"]
    assert (forced.shortfall_kwh, forced.gap_percent) == pytest.approx((24 * 40, 0), abs=1e-4)
    free = benchmark("mpc", site(tmp_path, "shortfall_price = 0.05"), safety="penalty")
    assert free["mpc"].gap_percent == pytest.approx(0, abs=1e-4)


def test_training_says_why_it_gives_no_gap(paper):
    case = replace(paper, shortfall_price=1.5)
    with pytest.warns(UserWarning, match="no gap: at 1.5 CNY .* sheds load by choice"):
        Validation(case, TrainConfig(loads="forecast").for_case(case))


def worked_out(hub, steps, dt):
    """One day's costs by part and by kind, and its usage, from the table of its schedule."""

    def value(key):
        return steps[key] if isinstance(key, str) else key or 0.0

    costs, usage = {}, {}
    for name, source in hub.sources.items():
        costs[name, "running"] = dt * (value(source.cost) * steps[name]).sum()
        usage[f"curtailed_kwh.{name}"] = dt * (source.capacity * value(source.available) - steps[name]).sum()
    for name, market in hub.markets.items():
        bought, sold = steps[f"{name}_buy"], steps[f"{name}_sell"]
        costs[name, "purchases"] = dt * (value(market.buy) * bought).sum()
        costs[name, "sales"] = -dt * (value(market.sell) * sold).sum()
        costs[name, "demand_charges"] = market.demand_charge * bought.max() / market.billing_days
        usage |= {f"bought_kwh.{name}": dt * bought.sum(), f"sold_kwh.{name}": dt * sold.sum()}
    for name, unit in hub.converters.items():
        costs[name, "running"] = dt * (value(unit.cost) * steps[name]).sum()
        if unit.committable:
            usage[f"starts.{name}"] = (steps[f"{name}_on"].diff() > 0).sum()
            costs[name, "starts"] = unit.start_cost * usage[f"starts.{name}"]
    for name, store in hub.stores.items():
        taken, given = dt * steps[f"{name}_charge"].sum(), dt * steps[f"{name}_discharge"].sum()
        costs[name, "running"] = store.cost * (taken + given)
        usage[f"cycles.{name}"] = given / store.efficiency / store.capacity if store.capacity else 0
    totals = Counter(usage)
    for (part, kind), cost in costs.items():
        totals.update({f"cost_by_part.{part}": cost, f"cost_by_kind.{kind}": cost})
    return dict(totals)


@pytest.mark.parametrize("seed", range(12))
def test_a_hubs_breakdown_is_that_of_its_schedule_and_sums_to_its_cost(seed, tmp_path):
    minutes, size = (60, 30)[seed % 2], (1, 1e-3, 1e3)[seed % 3]
    case = random_hub(seed, step_minutes=minutes, tight=seed % 4 == 0, size=size)
    path = tmp_path / "s.csv"
    results = benchmark(["random", "oracle"], case, step_minutes=minutes, safety="hourly", schedules=path)
    table = pd.read_csv(path).rename(columns=lambda name: name.removeprefix("'"))
    for policy in results.policies:
        steps, found, close = table[table.policy == policy.name], policy.breakdown, {"abs": 1e-4 * size}
        costs = steps["solved_cost" if "cost" in case.plant.schedule_names else "cost"]
        for total in (sum(found.cost_by_kind.values()), sum(found.cost_by_part.values()), costs.sum()):
            assert total == pytest.approx(policy.mean_cost, rel=1e-9, **close)
        expected = worked_out(case.plant, steps, minutes / 60)
        assert {name: found.metrics()[name] for name in expected} == pytest.approx(
            expected, rel=1e-6, **close
        )


@pytest.mark.parametrize("seed", range(6))
def test_the_nine_devices_break_down_as_their_translation_does(seed, tmp_path):
    case, path = random_v1_case(seed, days=2), tmp_path / "s.csv"
    results = benchmark("random", case, days=2, env_id="v1", safety="hourly", schedules=path)
    (episode,), steps, hub = results["random"].episodes, pd.read_csv(path), case.as_hub()
    found = episode.breakdown
    assert sum(found.cost_by_kind.values()) == pytest.approx(episode.cost, rel=1e-9)
    assert found.cost_by_kind["emissions"] == pytest.approx(episode.emission_cost, rel=1e-9)
    assert results["random"].breakdown.bought_kwh["grid"] == pytest.approx(steps.grid_buy.sum() / 2)
    translated = audit(hub, 1, hub_dispatch(case.plant, dict(steps.items())), days=2)
    for name, parts in translated.usage.items():
        own = getattr(found, name)
        assert own == pytest.approx({part: parts[part] for part in own}, abs=1e-5)
    for part in found.cost_by_part.keys() - {"shortfall"}:
        expected = sum(parts.get(part, 0) for parts in translated.costs.values())
        assert found.cost_by_part[part] == pytest.approx(expected, abs=1e-5)


def test_names_that_collide_or_look_like_formulas_stay_apart_and_text(tmp_path):
    more = """
sources.grid = { carrier = "power", capacity = 10, cost = 0.1 }
sources.shortfall = { carrier = "power", capacity = 5, cost = 0.3 }
sources.policy = { carrier = "power", capacity = 1 }
sources."=sun" = { carrier = "power", capacity = 1 }
shortfall_price = 1
"""
    results = benchmark({"=1+1": "oracle"}, site(tmp_path, more, 80), schedules=tmp_path / "s.csv")
    hourly = {"grid": 1, "markets.grid": 16, "shortfall": 1.5, "shortfall_penalty": 3}
    expected = {"policy": 0, "=sun": 0, "bat": 0} | {name: 24 * cost for name, cost in hourly.items()}
    assert results["=1+1"].breakdown.cost_by_part == pytest.approx(expected)
    table = pd.read_csv(tmp_path / "s.csv")
    assert ({*table.run_policy}, {*table["'=sun"]}, {*table.version}) == ({"'=1+1"}, {1}, {4})
    assert "saved as .csv" in run("benchmark", "--schedules", tmp_path / "s.json").err


def test_any_metric_is_compared_in_pairs(tmp_path):
    results = benchmark(["rule", "oracle"], loads="actual")
    results.save(path := tmp_path / "r.json")
    assert Results.load(path) == results
    rule, oracle = ([one.breakdown.cycles["battery"] for one in own.episodes] for own in results.policies)
    expected = stats.ttest_rel(oracle, rule).confidence_interval()
    found = compare(path, metric="cycles.battery").tasks[0]["oracle"].metrics["cycles.battery"]
    assert found.value.mean == pytest.approx(np.mean(oracle))
    assert (found.differences["rule"].low, found.differences["rule"].high) == pytest.approx(expected)
    shown = run("compare", path, "--metric", "bought_kwh", "--out", tmp_path / "m.svg").out
    assert "the sum over grid, gas" in shown
    assert "bought_kwh" in (tmp_path / "m.svg").read_text()
    assert "cycles.heat_store" in run("compare", path, "--metric", "cycle").err


@pytest.mark.parametrize("version", [1, 2])
def test_an_old_file_says_what_it_lacks(version):
    path = STORED / f"results-v{version}.json"
    with pytest.raises(InputError, match=f"format version {version}, which does not record starts"):
        compare(path, metric="starts")
    assert "shortfall_kwh, per day" in str(compare(path, metric="shortfall_kwh"))


def test_runs_that_differ_in_error_scale_are_paired_and_kept_apart():
    case = load_case("district")
    settings = {"loads": "actual", "episodes": 2, "split": "train", "safety": "hourly"}
    policies = {"plan-seed1": "day-ahead", "oracle": "oracle"}
    usual, perfect = (benchmark(policies, case, error_scale=scale, **settings) for scale in (1, 0))
    assert (perfect.error_scale, perfect.optimum) == (0, usual.optimum)
    assert perfect["plan-seed1"].mean_cost < usual["plan-seed1"].mean_cost
    assert "--error-scale 0" in perfect.command
    assert "--error-scale" not in usual.command
    renamed = perfect.policies[0].model_copy(update={"name": "plan-seed2"})
    perfect = perfect.model_copy(update={"policies": [renamed, perfect["oracle"]]})
    (task,) = compare([usual, perfect]).tasks
    assert [one.name for one in task.entries] == ["oracle", "plan-seed2 (error_scale=0)", "plan-seed1"]
    difference = task["plan-seed1"].differences["plan-seed2 (error_scale=0)"].mean
    assert difference == pytest.approx(usual["plan-seed1"].mean_cost - renamed.mean_cost)


def test_a_task_under_another_error_scale_is_marked():
    flags = ("--task", "StormWeek", "--split", "validation", "--episodes", 1, "--policy", "rule")
    results = Results(**run("benchmark", *flags, "--safety", "hourly", "--error-scale", 2, "--json").json)
    assert "other settings than the task's" in str(results)
    assert "error_scale=2" in compare(results, across_tasks=True).overall[0].marks


def test_a_single_long_episode_has_the_interval_of_its_weeks(tmp_path):
    path, case = tmp_path / "s.csv", stormy_site(days=28)
    results = benchmark(["rule", "oracle"], case, days=28, loads="actual", safety="hourly", schedules=path)
    table = pd.read_csv(path)
    weekly = table.groupby(["policy", (table.day - 1) // 7]).cost.sum() / 7
    expected = stats.ttest_rel(weekly["rule"], weekly["oracle"]).confidence_interval()
    (task,) = (comparison := compare(results.model_copy(update={"task": "A"}), across_tasks=True)).tasks
    found = task["rule"].differences["oracle"]
    assert (task.episodes, found.low, found.high) == pytest.approx((1, *expected))
    assert results["rule"].gap_high == pytest.approx(100 * expected.high / results.optimum, rel=1e-3)
    assert task["rule"].gap_percent.high == pytest.approx(results["rule"].gap_high)
    assert comparison.overall[0].saving_percent.low is not None
    assert "its weeks are the intervals' samples" in str(results)
