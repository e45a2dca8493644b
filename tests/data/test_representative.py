"""Representative days, of the nine-device plant and of hubs."""

from dataclasses import replace

import numpy as np
import pytest

from ies_gym.data import Case, Converter, Hub, InputError, Market, Source, Timeseries, load_case
from ies_gym.data.representative import day_weights, representative_days


def test_representative_days_keep_the_peaks_the_weight_and_the_split():
    case = load_case("synthetic")
    train = case.days("train")
    days = representative_days(case, 8, loads="actual", split="train", keep=[train[40]])
    assert set(days) <= set(train)
    assert 8 < len(days) <= 13
    assert sum(days.values()) == pytest.approx(1)
    assert days[train[40]] == pytest.approx(1 / len(train))
    year, few = (case.profiles.actual[np.array([*numbers]) - 1] for numbers in (train, days))
    assert few.max(axis=(0, 1))[:3] == pytest.approx(year.max(axis=(0, 1))[:3])
    assert [*days.values()] @ few.mean(axis=1) == pytest.approx(year.mean(axis=(0, 1)), rel=0.1)


def test_representative_days_carry_the_cases_weights(paper):
    twice = paper.profiles.select([1, 1, 1, 2, 2, 4, 4])
    case = replace(paper, profiles=twice, day_weights=(1, 2, 0, 4, 8, 16, 32))
    assert 3 not in day_weights(case)
    days = representative_days(case, 3)
    assert [days.get(a, 0) + days.get(b, 0) for a, b in ((1, 2), (4, 5), (6, 7))] == pytest.approx(
        [3, 12, 48]
    )
    assert representative_days(paper, 9) == {1: 1, 2: 1, 3: 1, 4: 1}
    with pytest.raises(InputError, match="representative days must be a whole number"):
        representative_days(paper, 0)


def test_the_representative_days_are_those_of_release_0_1():
    def counts(days, among):
        return {day: round(weight * among) for day, weight in days.items()}

    year = load_case("synthetic")
    assert counts(representative_days(year, 12), 364) == {
        **{5: 24, 15: 1, 23: 1, 26: 15, 33: 1, 116: 38, 124: 18, 149: 18},
        **{155: 30, 166: 43, 169: 28, 206: 1, 275: 26, 289: 50, 336: 31, 356: 39},
    }
    few = representative_days(year, 4, loads="actual", split="train")
    assert counts(few, 252) == {8: 1, 10: 1, 11: 1, 39: 76, 89: 74, 187: 58, 191: 1, 258: 40}


def test_representative_weeks_are_whole_episodes_of_the_split():
    year = load_case("synthetic")
    weeks = representative_days(year, 3, split="train", days=7)
    assert set(weeks) < set(year.first_days(7, "train"))
    assert 3 <= len(weeks) <= 7
    assert [36 * weight for weight in weeks.values()] == pytest.approx(
        [round(36 * w) for w in weeks.values()]
    )
    assert sum(weeks.values()) == pytest.approx(1)


def test_a_hub_keeps_its_peak_its_longest_outage_and_the_days_of_least_supply():
    rng = np.random.default_rng(0)
    columns = {name: rng.uniform(0.9, 1, (60, 24)) for name in ("frost", "breeze", "yield", "rumour")}
    columns["line"] = np.full((60, 24), 0.2)
    columns["actual_line"] = columns["line"].copy()
    columns["frost"][10, 5] = 1.05
    columns["yield"][20, 5] = 0.5
    columns["breeze"][30, 5] = 0.5
    columns["actual_line"][40, :6] = columns["actual_line"][41, :2] = 0
    hub = Hub(
        loads={"cold": "frost"},
        sources={"kite": Source(carrier="amps", capacity=1, available="breeze")},
        markets={"cable": Market(carrier="amps", buy=1, limit="line")},
        converters={"fridge": Converter(capacity=2, inputs={"amps": 1}, outputs={"cold": "yield"})},
        signals=("rumour",),
    )
    days = representative_days(Case(hub, Timeseries(columns)), 1, loads="actual")
    assert [days.pop(day) for day in (11, 21, 31, 41)] == pytest.approx([1 / 60] * 4)
    assert [*days.values()] == pytest.approx([56 / 60])
    unheard = Case(hub, Timeseries(columns | {"rumour": rng.normal(size=(60, 24))}))
    assert representative_days(unheard, 5) == representative_days(Case(hub, Timeseries(columns)), 5)


def test_a_hub_without_columns_has_one_representative_day():
    hub = Hub(loads={"heat": 5}, markets={"pipe": Market(carrier="heat", buy=1)})
    assert representative_days(Case(hub, Timeseries({}, days=40)), 1) == pytest.approx({1: 1})
