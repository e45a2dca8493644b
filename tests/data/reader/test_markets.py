"""The columns of `IESDispatch-v1`, finer steps, and currencies."""

import numpy as np
import pytest

from ies_gym.data import DECLARED, InputError
from ies_gym.data.reader.notes import Notes
from ies_gym.data.reader.schema import Site
from ies_gym.data.reader.settings import TableSettings, column_settings
from ies_gym.data.reader.units import Money
from ies_gym.nine.plant import time_of_use_prices
from ies_gym.nine.profiles import TABLE_COLUMNS
from ies_gym.nine.reader import read_table
from tests.tables import Reader, timed


@pytest.fixture
def reader(tmp_path):
    return Reader(tmp_path)


def test_every_declared_column_is_read_at_its_own_step(reader):
    table, rng = timed(rows=192, freq="15min")[["timestamp"]], np.random.default_rng(0)
    for name in TABLE_COLUMNS:
        table[name] = rng.uniform(0.1, 1, 192).round(3)
    table["gas_price"] = np.repeat(table["gas_price"][:48].to_numpy(), 4)
    columns = reader.load(table).profiles.columns()
    assert columns.pop("gas_price").shape == (2, 24)
    assert columns.keys() == TABLE_COLUMNS.keys() - {"gas_price"}
    for name, values in columns.items():
        np.testing.assert_array_equal(values.ravel(), table[name])
    assert reader.notes.warnings == []


@pytest.mark.parametrize(
    "extra",
    [
        {"sale_price": 0.2},
        {"actual_electricity_price": 0.9},
        {"sale_price": [0.2] * 71 + ["none yet"]},
        {"grid_emission_penalty": [0.2] * 71 + [None]},
        {"Feed-in tariff": 0.2, "Export price": 0.3},
        {"Sale price (t/h)": 0.2},
    ],
    ids=lambda extra: next(iter(extra)),
)
@pytest.mark.parametrize("gaps", ["error", "drop"])
def test_a_column_that_v0_ignores_changes_nothing_for_it(reader, extra, gaps):
    plain = reader.load(timed()).digest()
    case = reader.load(timed().assign(**extra), table={"gaps": gaps})
    assert case.for_v0().digest() == plain
    if not case.v1_columns:
        reader.warned("was left out")


def test_a_faulty_column_that_was_asked_for_is_an_error(reader):
    table = timed().assign(sale_price=[0.2] * 71 + [None])
    reader.refuses(table, "row 73, column 'sale_price'", columns={"sale_price": "sale_price"})


def test_a_price_that_was_only_measured_is_the_price(reader):
    plain = reader.load(timed()).digest()
    assert reader.load(timed().rename(columns={"electricity_price": "Actual price"})).digest() == plain
    assert reader.notes.given["electricity_price"] == "measured"


def test_the_reader_tells_how_each_series_was_given(reader):
    names = {"heat_kw": "actual_heat_kw", "pv_pu": "PV forecast"}
    table = timed().rename(columns=names).assign(actual_cooling_kw=1).drop(columns="wind_pu")
    reader.load(table, columns={"gas_price": 3})
    assert reader.notes.given == {
        "electricity_kw": "plain",
        "heat_kw": "measured",
        "cooling_kw": "both",
        "pv_pu": "forecast",
        "wind_pu": "constant",
        "electricity_price": "plain",
        "gas_price": "constant",
    }


def in_euros(header, **columns):
    table = timed()[["timestamp", "heat_kw"]].assign(**{header: 80})
    settings = column_settings(columns, DECLARED)
    return read_table(table, TableSettings(), Site(settings, money=Money("EUR", 8)), Notes()).day(1)


@pytest.mark.parametrize(
    ("unit", "wanted"), [("EUR/MWh", 0.08), ("€/MWh", 0.08), ("ct/kWh", 0.8), ("CNY/MWh", 0.01)]
)
def test_prices_come_in_the_cases_currency(unit, wanted):
    day = in_euros(f"Price ({unit})")
    assert day["electricity_price"] == pytest.approx(np.full(24, wanted))
    assert day["gas_price"] == pytest.approx(time_of_use_prices()[:, 1] / 8)


def test_a_third_currency_needs_its_rate():
    with pytest.raises(InputError, match=r"is in USD.*columns.electricity_price = { scale = 0.9"):
        in_euros("Price ($/MWh)")
    day = in_euros("Price ($/MWh)", electricity_price={"scale": 0.9})
    assert day["electricity_price"][0] == pytest.approx(0.072)
