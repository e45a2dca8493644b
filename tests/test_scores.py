import numpy as np
import pytest

from ies_gym.agents.evaluation.benchmarking import episode_plan
from ies_gym.agents.evaluation.measures import excess_interval, gap_percent, saving_percent


@pytest.mark.parametrize(
    ("optimum", "gap"),
    [([100, 100], 1), ([200, 0], 1), ([-100, -100], 1), ([100, -100], 1), ([200, 1e-12], 1), ([0, 0], None)],
)
def test_the_gap_is_sound_for_free_and_profitable_days(optimum, gap):
    optimum = np.array(optimum, float)
    assert gap_percent(optimum + 1, optimum) == pytest.approx(gap)


def test_the_saving_runs_from_the_rule_to_the_oracle():
    rule, optimum = np.array([110.0, -90]), np.array([100.0, -100])
    assert saving_percent(optimum + 2.5, rule, optimum) == pytest.approx(75)
    assert saving_percent(optimum + 1, optimum, optimum) is None


def test_the_interval_covers_the_true_mean_when_weeks_are_alike_within():
    rng, days, covered = np.random.default_rng(0), np.arange(1, 365), 0
    for seed in range(60):
        low, high = excess_interval(5 + np.repeat(rng.normal(size=52), 7), days, seed)
        covered += low < 5 < high
        assert high - low < 1
    assert covered >= 52  # resampling single days would cover about 32


def test_one_episode_has_no_interval():
    assert excess_interval(np.array([3.0]), [1], 0) is None


def test_a_few_episodes_spread_over_the_year_and_many_repeat_the_days():
    assert [day for day, _ in episode_plan(range(1, 365), "actual", 4, 0)] == [46, 137, 228, 319]
    days, seeds = zip(*episode_plan((1, 2, 3, 4), "sampled", None, 0), strict=True)
    assert days == (1, 2, 3, 4) * 25
    assert len({*seeds, *(seed for _, seed in episode_plan((1, 2, 3, 4), "sampled", None, 1))}) == 200
