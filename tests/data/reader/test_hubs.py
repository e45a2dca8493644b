"""A hub's own columns."""

import tomllib

import numpy as np
import pandas as pd
import pytest

from ies_gym.data import InputError
from ies_gym.data.reader.table import MissingColumn
from tests.tables import read_hub

TIMES = pd.date_range("2024-01-13", periods=48, freq="h")
RAMP = np.arange(48).reshape(2, 24) % 7 + 1.0

pytestmark = pytest.mark.usefixtures("in_tmp_path")


def read(origin, kinds, **columns):
    return read_hub(origin, kinds, columns)


def table(**columns):
    return pd.DataFrame({"time": TIMES, **{name: np.resize(each, 48) for name, each in columns.items()}})


@pytest.mark.parametrize(
    ("name", "kind", "header", "factor"),
    [
        ("steam", "load", "steam", 1),
        ("steam", "load", " STEAM [MW]", 1000),
        ("steam_kw", "load", "Steam (kW)", 1),
        ("steam_mw", "load", "steam_mw", 1000),
        ("Wärme (Nord)", "load", "Wärme (Nord)", 1),
        ("t", "load", "t", 1),
        ("tie line", "power", "Tie_Line (MW)", 1000),
        ("h2", "price", "H2 (EUR/GJ)", 0.0036),
        ("h2", "price", "h2 (€/MMBtu)", 1 / 293.07107),
        ("h2", "price", "h2 (EUR per therm)", 1 / 29.307107),
        ("price_rt", "price", "price_rt", 1),
        ("cop", "ratio", "COP (-)", 1),
        ("cop", "ratio", "cop (%)", 0.01),
        ("heat rate", "ratio", "Heat rate (MMBtu/MWh)", 0.29307107),
        ("outdoor", "signal", "Outdoor (°C)", 1),
        ("system", "signal", "system (MW)", 1),
        ("hour", "signal", "hour", 1),
        ("parked", "availability", "parked (%)", 0.01),
        ("roof", "availability", "roof (W/m2)", 0.001),
    ],
)
def test_a_column_goes_by_its_name(name, kind, header, factor):
    columns, dates, notes = read(table(**{header: RAMP, "electricity_kw": 5, "Heat load": 3}), {name: kind})
    assert list(columns) == [name]
    np.testing.assert_allclose(columns[name], RAMP * factor)
    assert (dates, notes.given) == (("2024-01-13", "2024-01-14"), {name: "plain"})
    assert all(("implausible" if header == "price_rt" else "modelled") in each for each in notes.warnings)


def test_the_exact_name_comes_first():
    columns = read(table(**{"Load": 1, "load": 2, "load (MW)": 3}), {"load": "load", "Load": "load"})[0]
    assert (columns["Load"][0, 0], columns["load"][0, 0]) == (1, 2)


def test_a_missing_column_is_named_with_the_nearest():
    frame = table(**{"cold stores": RAMP, "Heat load": 3})
    with pytest.raises(MissingColumn, match="no column 'cold store'; the nearest is 'cold stores'") as error:
        read(frame, {"cold store": "load"})
    assert error.value.column == "cold store"
    advice = tomllib.loads(str(error.value).rpartition("as in ")[2])["columns"]
    np.testing.assert_array_equal(read(frame, {"cold store": "load"}, **advice)[0]["cold store"], RAMP)
    with pytest.raises(MissingColumn):
        read(frame, {"heat_kw": "load"})


def test_twins_constants_and_sums():
    kinds = {"a": "load", "b": "load", "c": "price", "d": "power", "e": "signal"}
    frame = table(a=RAMP, actual_a=2 * RAMP, actual_b=3 * RAMP, x=1, y=2, e=-RAMP)
    columns, _, notes = read(frame, kinds, c=list(range(24)), d={"column": ["x", "y"], "unit": "MW"})
    assert notes.given == {"a": "both", "b": "measured", "c": "constant", "d": "plain", "e": "plain"}
    wanted = {"a": RAMP, "actual_a": 2 * RAMP, "b": 3 * RAMP, "actual_b": 3 * RAMP, "e": -RAMP}
    wanted |= {"c": np.tile(np.arange(24), (2, 1)), "d": np.full((2, 24), 3000)}
    np.testing.assert_equal(columns, wanted)


@pytest.mark.parametrize(
    ("kind", "header", "phrase", "answer", "factor"),
    [
        ("price", "x (EUR/kg)", "scale", {"scale": 0.03}, 0.03),
        ("price", "x (ct/m3)", "scale", {"scale": 0.1}, 0.001),
        ("price", "x (CNY/kWh)", "scale", {"scale": 0.13}, 0.13),
        ("availability", "x (kW)", "capacity", {"capacity": 10}, 0.1),
        ("load", "x (tons)", "unit", {"unit": "kWh", "scale": 700}, 700),
        ("load", "x (t/h)", "unit", {"unit": "kW", "scale": 700}, 700),
    ],
)
def test_what_only_the_user_knows_is_asked(kind, header, phrase, answer, factor):
    with pytest.raises(InputError, match=f"columns.x = {{ {phrase}"):
        read(table(**{header: RAMP}), {"x": kind})
    np.testing.assert_allclose(read(table(**{header: RAMP}), {"x": kind}, x=answer)[0]["x"], RAMP * factor)


def test_a_ratio_is_not_negative():
    with pytest.raises(InputError, match=r"row 1, column 'cop'.*negative"):
        read(table(cop=-RAMP), {"cop": "ratio"})


def test_joined_files_alone_and_over_columns_at_hand():
    table(speed=12).to_csv("wind.csv", index=False)
    entry = {"file": "wind.csv", "unit": "m/s", "rated_speed": 12}
    assert (read(None, {"mast": "availability"}, mast=entry)[0]["mast"] == 1).all()
    base = {"a": RAMP, "actual_a": RAMP, "b": RAMP.repeat(4, axis=1), "z": RAMP}, ("2024-01-13", "2024-01-14")
    kinds = {"a": "load", "b": "load", "mast": "availability"}
    columns, dates, _ = read(base, kinds, a=2, mast=entry)
    np.testing.assert_equal(columns, {"a": np.full((2, 24), 2), "b": RAMP, "mast": np.ones((2, 24))})
    assert dates == base[1]
    with pytest.raises(MissingColumn, match="'mast'"):
        read(base, kinds)


def test_a_name_that_only_seems_to_end_in_a_unit():
    assert 'columns.load_rt = { unit = "..." }' in read(table(load_rt=2), {"load_rt": "load"})[2].warnings[0]
    columns, _, notes = read(table(load_rt=2), {"load_rt": "load"}, load_rt={"unit": "kW"})
    assert (columns["load_rt"][0, 0], notes.all[1:]) == (2, [])


def test_truth_values_are_ones_and_zeros():
    columns = read(table(parked=RAMP > 3), {"parked": "availability"})[0]
    np.testing.assert_array_equal(columns["parked"], RAMP > 3)
