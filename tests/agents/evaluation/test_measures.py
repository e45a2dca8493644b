import numpy as np
import pytest
from scipy import stats

from ies_gym.agents import benchmark
from ies_gym.agents.evaluation.benchmarking import episode_plan
from ies_gym.agents.evaluation.measures import excess_interval, gap_percent, saving_percent
from ies_gym.data.splits import split_days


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


TEST_DAYS = np.array(split_days(364, "test"))


@pytest.mark.parametrize("weekly", [0, 1, 10])
@pytest.mark.parametrize("days", [TEST_DAYS, TEST_DAYS[:28], TEST_DAYS[::3]], ids=len)
def test_the_interval_covers_the_true_mean_however_alike_a_weeks_days_are(days, weekly):
    rng, covered = np.random.default_rng(0), []
    for _ in range(1000):
        noise = rng.normal(size=len(days)) + weekly * rng.normal(size=52)[(days - 1) // 7]
        low, high = excess_interval(5 + noise, days)
        covered.append(low < 5 < high)
    assert 0.93 <= np.mean(covered) <= 0.975


def test_repeating_days_does_not_narrow_the_interval():
    once, often = (benchmark("rule", episodes=count)["rule"] for count in (4, 40))
    assert (often.gap_low, often.gap_high) == pytest.approx((once.gap_low, once.gap_high))


def test_the_draws_of_a_single_day_give_an_interval_and_its_repeats_none():
    assert excess_interval(np.array([1.0, 3.0]), [1, 1]) == pytest.approx((2 - 12.7062, 2 + 12.7062))
    assert excess_interval(np.array([3.0, 3.0]), [1, 1]) is None


def test_one_episode_has_no_interval():
    assert excess_interval(np.array([3.0]), [1]) is None


def test_a_few_episodes_spread_over_the_year_and_many_repeat_the_days():
    assert [day for day, _ in episode_plan(range(1, 365), "actual", 4, 0)] == [46, 137, 228, 319]
    days, seeds = zip(*episode_plan((1, 2, 3, 4), "sampled", None, 0), strict=True)
    assert days == (1, 2, 3, 4) * 25
    assert len({*seeds, *(seed for _, seed in episode_plan((1, 2, 3, 4), "sampled", None, 1))}) == 200


def test_tied_draws_count():
    draws = np.array([0.0] * 9 + [10.0])
    expected = stats.ttest_1samp(draws, 0).confidence_interval()
    assert excess_interval(draws, [1] * 10) == pytest.approx((expected.low, expected.high))
