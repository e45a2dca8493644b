"""A rate converts what a case inherits, and nothing that it sets itself."""

import numpy as np
import pytest

from ies_gym.data import InputError, load_case, save_case
from ies_gym.nine.case_file import PLANT_MONEY
from ies_gym.oracle import solve
from tests.tables import timed

USD = 'currency = "USD"\nexchange_rate = 8\n'
DOLLARS = {"currency": "USD", "exchange_rate": 8}


@pytest.fixture
def write(tmp_path):
    timed().assign(electricity_price=0.8, gas_price=4.0).to_csv(tmp_path / "site.csv", index=False)

    def write(text, name="site.toml"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


def prices(case):
    return case.profiles.prices[0, 0].tolist()


@pytest.mark.parametrize("source", ["name", "object", "file"])
def test_another_currency_scales_every_cost(paper, write, source):
    sources = {"name": "paper", "object": paper, "file": write('base = "paper"')}
    case = load_case(sources[source], **DOLLARS)
    assert case.plant.investment == pytest.approx(paper.plant.investment / 8)
    assert solve(case, 1).total == pytest.approx(solve(paper, 1).total / 8)


def test_every_amount_of_the_plant_is_listed(paper):
    def described(model, path=()):
        for key, field in type(model).model_fields.items():
            value = getattr(model, key)
            if "money" in (field.description or ""):
                yield from [(*path, key)] if path else [(key, device) for device, _ in value]
            elif hasattr(value, "model_dump"):
                yield from described(value, (key,))

    assert set(described(paper.plant)) == set(PLANT_MONEY)


def test_each_file_of_a_chain_keeps_its_own_money(write):
    write('profiles = "site.csv"\nshortfall_price = 80\nchp.start_cost = 16', "cny.toml")
    write(f'base = "cny.toml"\n{USD}om_cost.pv = 0.25\ncolumns.gas_price = 0.3', "usd.toml")
    for case in (
        load_case(write('base = "usd.toml"')),
        load_case(load_case(write('base = "usd.toml"')), name="a"),
    ):
        assert (case.currency, case.shortfall_price, case.plant.chp.start_cost) == ("USD", 10, 2)
        assert (case.plant.om_cost.pv, case.plant.om_cost.wind, prices(case)) == (0.25, 0.9 / 8, [0.1, 0.3])
    euros = load_case(write('base = "usd.toml"\ncurrency = "eur"\nexchange_rate = 16'))
    assert (euros.plant.om_cost.pv, euros.shortfall_price, prices(euros)) == (0.125, 5, [0.05, 0.15])
    back = load_case(write('base = "usd.toml"\ncurrency = "CNY"'))
    assert (back.exchange_rate, back.plant.om_cost.pv, prices(back)) == (1, 2, [0.8, 2.4])
    rerated = load_case(write('base = "usd.toml"'), exchange_rate=4)
    assert (rerated.plant.om_cost.pv, prices(rerated)) == (0.25, [0.2, 0.3])


def test_a_case_s_own_table_is_not_converted(write, tmp_path):
    assert prices(load_case(write(f'profiles = "site.csv"\n{USD}'))) == [0.8, 4]
    assert prices(load_case(tmp_path / "site.csv", **DOLLARS)) == [0.8, 4]
    assert prices(load_case("paper", columns={"gas_price": 0.3}, **DOLLARS)) == [0.35 / 8, 0.3]


def test_a_base_s_column_that_names_its_currency_is_converted_once(write):
    write('profiles = "site.csv"\ncolumns.gas_price.unit = "USD/Nm3"', "left.toml")
    write('profiles = "site.csv"\ncolumns.gas_price = { unit = "USD/Nm3", scale = 8 }', "scaled.toml")
    for base in ("left", "scaled"):
        assert prices(load_case(write(f'base = "{base}.toml"\n{USD}'))) == [0.1, 4]


def test_a_rate_is_needed_unless_nothing_is_inherited(write, paper, tmp_path):
    with pytest.raises(InputError, match=r"om_cost\.battery is in CNY.*set exchange_rate \(CNY per USD"):
        load_case(write('currency = "USD"'))
    with pytest.raises(InputError, match="CNY per EUR"):
        load_case(write(USD), currency="EUR")
    costs = {section: dict(getattr(paper.plant, section)) for section, _ in PLANT_MONEY}
    with pytest.raises(InputError, match="electricity_price is in CNY"):
        load_case("paper", currency="USD", **costs)
    with pytest.raises(InputError, match="built-in tariff"):
        load_case(timed().drop(columns="gas_price"), currency="USD", **costs)
    case = load_case(tmp_path / "site.csv", currency="USD", **costs)
    assert (case.plant.om_cost, prices(case)) == (paper.plant.om_cost, [0.8, 4])
    assert load_case(save_case(case, tmp_path / "saved.toml")).digest() == case.digest()


@pytest.mark.parametrize(
    ("settings", "message"), [({"exchange_rate": 7}, "set one"), ({"currency": "$"}, "three letters")]
)
def test_a_contradiction_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        load_case("paper", **settings)


def test_converted_built_in_profiles_need_no_table(tmp_path):
    case = load_case("paper", **DOLLARS)
    again = load_case(save_case(case, tmp_path / "saved.toml"))
    np.testing.assert_array_equal(again.profiles.prices, case.profiles.prices)
    assert (again.digest(), len(list(tmp_path.iterdir()))) == (case.digest(), 1)
