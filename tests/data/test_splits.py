"""The training, validation and test days: the fixed pattern, and a case's own."""

import gymnasium as gym
import numpy as np
import pytest

from ies_gym.agents import benchmark, train
from ies_gym.agents.provenance import day_digests, learning_days
from ies_gym.data import Case, Hub, InputError, Timeseries
from ies_gym.data.splits import split_days

HELD_OUT = ("validation", "test")


def weeks(days):
    return sorted({(day - 1) // 7 + 1 for day in days})


def test_the_weeks_of_a_year_never_change():
    assert weeks(split_days(364, "validation")) == [3, 9, 16, 22, 29, 35, 42, 48]
    assert weeks(split_days(364, "test")) == [5, 12, 18, 25, 31, 38, 44, 51]


@pytest.mark.parametrize("length", [35, 36, 83, 364, 366, 3653])
def test_splits_share_out_the_days_in_whole_weeks(length):
    parts = {split: split_days(length, split) for split in ("train", *HELD_OUT)}
    assert sorted(day for days in parts.values() for day in days) == list(range(1, length + 1))
    for split in HELD_OUT:
        assert len(parts[split]) == 7 * len(weeks(parts[split])) > 0


@pytest.mark.parametrize("split", HELD_OUT)
def test_more_data_moves_no_held_out_day(split):
    assert set(split_days(100, split)) < set(split_days(364, split)) < set(split_days(730, split))


def test_short_cases_and_unknown_names():
    assert split_days(4, "all") == split_days(4, None) == (1, 2, 3, 4)
    with pytest.raises(InputError, match="at least 35 days, and this one has 34"):
        split_days(34, "test")
    with pytest.raises(InputError, match="did you mean 'validation'"):
        split_days(364, "valid")


def site(days=12, held_out=(), **settings):
    """A battery behind a tariff. The load is three times as high on the days `held_out`."""
    load = np.random.default_rng(0).uniform(50, 150, (days, 24))
    load[[day - 1 for day in held_out]] *= 3
    hub = {
        "loads": {"power": "load"},
        "markets": {"grid": {"carrier": "power", "buy": "price"}},
        "stores": {"battery": {"carrier": "power", "capacity": 300}},
    }
    columns = {"load": load, "price": np.tile(np.repeat([0.1, 0.3], 12), (days, 1))}
    dates = [f"2024-03-{day:02}" for day in range(1, days + 1)]
    return Case(Hub.checked(hub), Timeseries(columns, dates), currency="USD", **settings)


@pytest.mark.parametrize(
    ("settings", "held_out"),
    [
        ({"splits": {"test": [10, 12]}}, (10, 11, 12)),
        ({"splits": {"validation": [[1, 2], [7, 7]]}}, (1, 2, 7)),
        ({"splits": {"shift": ["2024-03-11", "2024-03-12"]}}, (11, 12)),
        ({"splits": {"validation": [4, 5], "test": [12, 12]}}, (4, 5, 12)),
        ({"shift_from": 10}, (10, 11, 12)),
    ],
)
def test_days_that_no_split_claims_are_the_training_days(settings, held_out):
    case, changed = site(**settings), site(held_out=held_out, **settings)
    one, other = (gym.make("IESHub-v0", case=each, safety="hourly").unwrapped for each in (case, changed))
    assert np.array_equal(one.observation_scale, other.observation_scale)
    assert case.days("train") == tuple(day for day in case.days() if day not in held_out)
    assert set(learning_days(case)) & set(held_out) <= {1, 2, 4, 5, 7}  # those of validation


def test_stated_test_days_are_not_learnt_from():
    cases = [site(held_out=days, splits={"test": [10, 12]}) for days in ((), (10, 11, 12))]
    one, other = (train(case, algo="ppo", steps=48, safety="hourly") for case in cases)
    assert set(one.card.days).isdisjoint(day_digests(cases[0], (10, 11, 12)))
    assert all(np.array_equal(a[0], b[0]) for a, b in zip(one.layers, other.layers, strict=True))


def test_a_case_that_holds_every_day_out_is_scored_but_not_trained_on():
    case = site(splits={"validation": [1, 10], "test": [11, 12]})
    with pytest.raises(InputError, match="none is left to train on"):
        train(case, steps=48, safety="hourly")
    with pytest.warns(UserWarning, match="holds every day out"):
        assert benchmark("mpc", case, split="test", episodes=1).policies[0].gap_percent < 1e-6
