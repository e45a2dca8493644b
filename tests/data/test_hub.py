"""A hub's description: its case file, its checks, and the nine-device plant as one."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

from ies_gym.data import (
    Case,
    Converter,
    Hub,
    HubState,
    InputError,
    Market,
    Store,
    Timeseries,
    load_case,
    save_case,
)

SITE = """
version = 3
profiles = "site.csv"
currency = "EUR"
signals = ["storm_risk"]

[loads]
electricity = "electricity_kw"
cooling = "cooling_mw"

[markets.grid]
carrier = "electricity"
buy = "electricity_price"
limit = 520
demand_charge = 9

[converters.chiller]
capacity = 105
inputs = { electricity = 1 }
outputs = { cooling = "chiller_cop" }

[stores.ice]
carrier = "cooling"
capacity = 1500
"""


@pytest.fixture
def table():
    wave = np.sin(np.arange(240) / 3.8)
    return pd.DataFrame(
        {
            "timestamp": pd.date_range("2024-03-01", periods=240, freq="h"),
            "electricity_kw": 200 + 50 * wave,
            "cooling_mw": 0.2 + 0.1 * wave,
            "electricity_price": 0.1 + 0.15 * wave,
            "chiller_cop": 4 + wave,
            "storm_risk": -wave,
        }
    )


@pytest.fixture
def site(tmp_path, table):
    table.to_csv(tmp_path / "site.csv", index=False)

    def write(text=SITE, name="site.toml"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


def test_a_case_file_gives_its_parts_and_columns(site):
    case = load_case(site())
    assert (case.is_hub, len(case), case.currency) == (True, 10, "EUR")
    assert case.plant.carriers == ("electricity", "cooling")
    assert case.plant.dispatch_names == (
        *("grid_buy", "grid_sell", "chiller"),
        *("ice_charge", "ice_discharge", "ice_energy"),
    )
    assert case.day(1)["cooling_mw"][0] == pytest.approx(200)
    assert case.day(2, days=2, step_minutes=15).steps == 192
    assert case.forecast_error == {"electricity_kw": 0.1, "cooling_mw": 0.1}


@pytest.mark.parametrize("forecast", [None, "regression"])
def test_a_saved_hub_is_the_same_case(site, tmp_path, forecast):
    settings = {"splits": {"train": [1, 6], "test": [7, 10]}, "shortfall_price": {"cooling": 3}}
    case = load_case(site(), forecast=forecast, columns={"chiller_cop": [3.0] * 12 + [4.0] * 12}, **settings)
    again = load_case(save_case(case, tmp_path / "again.toml"))
    assert again.digest() == case.digest() == pickle.loads(pickle.dumps(case)).digest()
    assert case.digest() != case.with_capacities({"ice": 1}).digest()


def test_typed_objects_give_the_same_case_as_the_file(site, table):
    hub = Hub(
        signals=("storm_risk",),
        loads={"electricity": "electricity_kw", "cooling": "cooling_mw"},
        markets={"grid": Market(carrier="electricity", buy="electricity_price", limit=520, demand_charge=9)},
        converters={
            "chiller": Converter(capacity=105, inputs={"electricity": 1}, outputs={"cooling": "chiller_cop"})
        },
        stores={"ice": Store(carrier="cooling", capacity=1500)},
    )
    columns = table.drop(columns="timestamp").assign(cooling_mw=1000 * table.cooling_mw)
    assert Case(hub, Timeseries(dict(columns)), currency="EUR").digest() == load_case(site()).digest()
    assert load_case(table, currency="EUR", **dict(hub)).digest() == load_case(site()).digest()


def test_made_forecasts_keep_what_is_published(site):
    held = load_case(site(), forecast="persistence").profiles.columns()
    assert {name for name in held if name.startswith("actual_")} == {
        *("actual_electricity_kw", "actual_cooling_mw", "actual_chiller_cop")
    }
    np.testing.assert_array_equal(held["chiller_cop"][3], held["actual_chiller_cop"][2])


def test_a_hub_builds_on_another(site):
    site()
    more = 'base = "site.toml"\n[capacities]\nice = 10\n[markets.grid]\nlimit = 400\n'
    plant = load_case(site(more, "more.toml")).plant
    assert (plant.capacities["ice"], plant.markets["grid"].limit) == (10, 400)
    assert plant.markets["grid"].demand_charge == 9


def test_another_currency_converts_all_that_a_hub_inherits(site):
    euros = load_case(site(), exchange_rate=8.0, shortfall_price={"cooling": 3})
    yuan = load_case(euros, currency="CNY")
    assert (yuan.plant.markets["grid"].demand_charge, yuan.shortfall_price) == (72, {"cooling": 24})
    np.testing.assert_allclose(yuan.day(1)["electricity_price"], 8 * euros.day(1)["electricity_price"])


def test_a_hub_takes_only_the_profiles_of_a_nine_device_base(paper):
    case = load_case(
        "paper",
        loads={"heat": "heat_kw"},
        markets={"gas": {"carrier": "gas", "buy": "gas_price"}},
        converters={"boiler": {"capacity": 2000, "inputs": {"gas": 1.1}, "outputs": {"heat": 1}}},
    )
    assert list(case.plant.capacities) == ["boiler"]
    np.testing.assert_allclose(case.day(2)["gas_price"], paper.day(2)["gas_price"] / 9.78)


def test_a_hub_of_constants_needs_no_table(site):
    text = '[loads]\nsteam = 5\n[markets.main]\ncarrier = "steam"\nbuy = "tariff"\n[columns]\ntariff = 0.1\n'
    assert load_case(site(text)).day(1)["tariff"].tolist() == [0.1] * 24
    assert load_case(site(text[: text.index('"tariff"')] + "0.1")).day(1).steps == 24


LOOP = "[converters.up]\ncapacity = {}\ninputs = {{ cooling = 1 }}\noutputs = {{ electricity = 0.5 }}\n"
PAIR = '[markets.a]\ncarrier = "electricity"\nbuy = {}\n[markets.b]\ncarrier = "electricity"\nsell = {}\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SITE + "eficiency = 0.9", r"stores\.ice: unknown key 'eficiency' \(did you mean 'efficiency'"),
        (SITE.replace("capacity = 105", ""), r"converters\.chiller\.capacity: is missing"),
        (SITE.replace("capacity = 105", "capacity = inf"), r"converters\.chiller\.capacity: .*not inf"),
        (
            SITE.replace('"chiller_cop"', '"chiler_cop"'),
            r"chiller\.outputs\.cooling: .*'chiler_cop'.*'chiller_cop'",
        ),
        (SITE.replace('"chiller_cop"', "true"), r"chiller\.outputs\.cooling: should be a number"),
        (
            SITE.replace("{ electricity", "{ electrcity"),
            r"inputs\.electrcity: nothing can supply.*'electricity'",
        ),
        (
            SITE + '[sources.grid_buy]\ncarrier = "cooling"\ncapacity = 1',
            r"markets\.grid: .*'grid_buy'.*sources",
        ),
        (SITE + '[sources.ice]\ncarrier = "cooling"\ncapacity = 1', r"stores\.ice: .*taken by sources\.ice"),
        (SITE + "standing_loss = 0.9\npower_ratio = 0.1", r"stores\.ice: standing_loss .* cannot close"),
        (SITE + "soc_end = 1\npower_ratio = 0.001", r"stores\.ice: cannot close: at power_ratio"),
        (SITE + "bounds = [0, 10]", r"stores\.ice: bounds needs capital_cost"),
        (
            SITE + PAIR.format(0.2, '"electricity_price"'),
            r"markets\.b\.sell is above markets\.a\.buy .* without limit",
        ),
        ("shortfall_price = 0.01\n" + SITE + PAIR.format(-0.1, -0.2), r"markets\.a\.buy: .* without limit"),
        (
            SITE.replace("= 105", "= 1e9") + LOOP.format(1e9),
            r"converters\.chiller, converters\.up: .* without limit",
        ),
        (SITE + "[chp]\nramp = 3", "unknown key 'chp'.*nine-device"),
        (SITE.replace("version = 3", "version = 2"), "a hub needs version = 3"),
        ("shortfall_price = { heat = 3 }\n" + SITE, "shortfall_price: unknown carrier 'heat'"),
        ('shortfall_price = "high"\n' + SITE, "shortfall_price: should be a number"),
        (
            "shortfall_price = { cooling = 2020-01-01 }\n" + SITE,
            r"shortfall_price\.cooling: should be a number",
        ),
        (SITE.replace("{ cooling", "{ coolnig"), r"is converters\.chiller\.outputs\.coolnig misspelt"),
        (SITE.replace("[stores.ice]", "[stores]"), r"needs a name, as in \[stores\.NAME\]"),
        (SITE.replace("stores.ice", 'stores."ice\\u009b"'), r"stores: a name should be one line.*\\x9b"),
        (SITE + 'forecast = "regression"', r"stores\.ice: unknown key 'forecast'; move it above"),
        ('base = "paper"\n[stores.tank]\ncarrier = "heat"\ncapacity = 1', "init hub.toml --case paper --hub"),
        (SITE + "[capacities]\ngrid = 3", "capacities: unknown part 'grid'"),
        (SITE + "[forecast_error]\nheat = 0.1", "forecast_error: unknown column 'heat'"),
        (SITE + "[splits]\ntrain = [1, 6]\ntest = [6, 10]", "splits: test: day 6 is in train already"),
        (
            SITE + "[splits]\ntrain = [2023-01-01, 2024-03-02]",
            "splits: train: .* is no run of the case's days",
        ),
        (SITE.replace('profiles = "site.csv"', ""), r"loads\.electricity: .* has no table"),
    ],
    ids=lambda value: value[-30:],
)
def test_bad_input_names_the_file_the_part_and_the_key(site, text, message):
    with pytest.raises(InputError, match=r"site\.toml: .*" + message):
        load_case(site(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            SITE.replace('"chiller_cop" }', '"chiller_cop", colling = 1 }'),
            "'colling', which is named only once",
        ),
        (SITE + LOOP.format(10), "makes energy from nothing"),
    ],
    ids=["misspelling", "loop"],
)
def test_what_is_probably_a_mistake_gets_a_warning(site, text, message):
    with pytest.warns(UserWarning, match=message):
        load_case(site(text))


def test_a_loop_that_loses_energy_gets_none(site):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert "up" in load_case(site(SITE + LOOP.format(10).replace("0.5", "0.1"))).plant.converters


def test_too_many_parts_are_refused_before_any_is_read(table):
    with pytest.raises(InputError, match="1,001 parts, and the limit is 1,000"):
        load_case(table, sources={f"pv{number}": None for number in range(1001)})


def test_a_case_states_its_splits_by_day_or_by_date(site, tmp_path):
    splits = "[splits]\ntrain = [[1, 2], [5, 6]]\ntest = [2024-03-08, 2024-03-10]\n"
    splits += 'shift = ["2024-03-03", "2024-03-04"]'
    case = load_case(site(SITE + splits))
    assert [case.days(name) for name in ("train", "shift", "test")] == [(1, 2, 5, 6), (3, 4), (8, 9, 10)]
    assert case.first_days(2, "train", overlapping=True) == (1, 5)
    nine = load_case("paper", splits={"train": [1, 3], "test": [4, 4]})
    assert load_case(save_case(nine, tmp_path / "nine.toml")).days("test") == (4,)


def test_slack_costs_more_than_a_peak_and_than_what_it_could_replace(site):
    case = load_case(site(), shortfall_price={"electricity": 0.01, "cooling": 500})
    assert case.default_penalty_price >= 20 * 9
    assert case.slack_prices["electricity"].shortfall == 0.01
    assert case.slack_prices["electricity"].excess > 500 * case.profiles.span("chiller_cop")[1]


def test_a_state_is_completed_and_checked(site):
    hub = load_case(site()).plant
    assert HubState(5, {"ice": 700}, peak={"grid": 300}).checked(hub, 24, 60).peak == {"grid": 300}
    assert pickle.loads(pickle.dumps(HubState.opening(hub))).energy == {"ice": 750}
    with pytest.raises(InputError, match="state before hour 5: ice_energy is 1600"):
        HubState(5, {"ice": 1600}).checked(hub, 24, 60)


@pytest.mark.parametrize("chp", [{}, {"committable": True, "vent": True, "no_load_fuel": 0.2}])
def test_the_nine_device_plant_is_a_valid_hub(chp, tmp_path):
    nine = load_case("paper", chp=chp)
    case = nine.as_hub()
    assert Hub.checked(case.plant.model_dump()) == case.plant
    assert case.plant.capacities.items() >= nine.plant.sizes().items()
    assert case.plant.investment == pytest.approx(nine.plant.investment)
    assert load_case(save_case(case, tmp_path / "hub.toml")).digest() == case.digest()
