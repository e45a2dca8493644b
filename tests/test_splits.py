"""The fixed training, validation and test days."""

import pytest

from ies_gym.data import InputError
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
