"""`solve`, `check` and `init` on hubs, their figures, and the page that describes them."""

import re
import tomllib
from dataclasses import replace
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest

from ies_gym import oracle
from ies_gym.data import Converter, Hub, Market, Source, Store, load_case, save_case
from ies_gym.data.errors import SolverError
from ies_gym.data.hub.parts import Sized
from ies_gym.drawing import charts, rendering
from ies_gym.drawing.wiring import wiring_figure
from ies_gym.oracle import audit, solve
from tests.commands import run
from tests.conftest import ROOT
from tests.random_cases import V1_FEATURES, random_v1_case

AWKWARD = """
base = "paper"
[loads]
"[bold]power" = "electricity_kw"
[markets."=cmd()"]
carrier = "[bold]power"
buy = "electricity_price"
demand_charge = 30
[sources.pv_pu]
carrier = "[bold]power"
capacity = 100
available = "pv_pu"
[sources.day]
carrier = "[bold]power"
capacity = 10
[sources."$a_$b"]
carrier = "[bold]power"
capacity = 20
[stores._hidden]
carrier = "[bold]power"
capacity = 300
"""
NAMES = ("[bold]power", "=cmd()", "$a_$b", "_hidden")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("awkward.toml").write_text(AWKWARD)


def test_the_schedule_keeps_every_column_apart_and_passes_the_audit():
    flags = ["--days", 2, "--step-minutes", 30, "--marginal-prices", "--json", "--out", "out.csv"]
    ran, case = run("solve", "--case", "awkward.toml", *flags), load_case("awkward.toml")
    result, table = ran.json, pd.read_csv("out.csv")
    assert (result["version"], set(table["version"]), result["env_id"]) == (3, {3}, "IESHub-v0")
    assert [name for name in table if name.lstrip()[0] in "=+-@"] == []
    assert (set(table["day"]), set(table["time_day"])) == ({10}, {1, 2, 3, 4})
    assert table["pv_pu"].tolist() == pytest.approx(100 * table["profile_pv_pu"])
    assert "'profile_pv_pu'" in ran.err
    audits = [audit(case, first, rows, days=2, step_minutes=30) for first, rows in table.groupby("episode")]
    assert not any(one.violated() for one in audits)
    assert sum(one.total for one in audits) == pytest.approx(result["total"])
    prices = [price for day in result["days"] for price in day["marginal_prices"]["[bold]power"]]
    assert table["marginal_price_[bold]power"].tolist() == pytest.approx(prices)
    # The prices above the tariff add up to the demand charge of four days.
    assert (prices - table["electricity_price"]).sum() / 2 == pytest.approx(30 * 4 / 30)


def test_the_nine_devices_cost_the_same_as_a_hub_and_have_marginal_prices():
    nine = run("solve", "--day", 2, "--json", "--marginal-prices", "--out", "out.csv").json
    hub = run("solve", "--day", 2, "--json", "--env", "hub").json
    assert (nine["version"], hub["version"], hub["total"]) == (1, 3, pytest.approx(nine["total"]))
    assert pd.read_csv("out.csv")["marginal_price_heat"].tolist() == pytest.approx(
        nine["days"][0]["marginal_prices"]["heat"]
    )


@pytest.mark.parametrize(("error", "status"), [(SolverError("stuck"), 1), (KeyboardInterrupt, 130)])
def test_a_failure_keeps_the_finished_episodes(monkeypatch, error, status):
    solved = []

    def twice(*arguments, **settings):
        if len(solved) == 2:
            raise error
        solved.append(solve(*arguments, **settings))
        return solved[-1]

    monkeypatch.setattr(oracle, "solve", twice)
    assert run("solve", "--case", "awkward.toml", "--out", "out.csv").status == status
    assert (set(pd.read_csv("out.partial.csv")["episode"]), Path("out.csv").exists()) == ({1, 2}, False)


@pytest.mark.parametrize("command", ["solve", "check"])
def test_names_stay_text_in_figures_and_tables(command):
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ran = run(command, "--case", "awkward.toml", "--plot", "plot.svg")
    shown = [Path("plot.svg").read_text("utf-8"), *[ran.out] * (command == "check")]
    assert [name for name in NAMES for text in shown if name not in text] == []


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solve", "--plot", "plot.doc"], "saved as .png"),
        (["check", "--plot", "awkward.toml/plot.png"], "is not a folder"),
        (["solve", "--plot", "same.png", "--out", "same.png"], "another output"),
        (["solve", "--case", "awkward.toml", "--env", "v1"], "IESHub-v0"),
        (["init", "--case", "awkward.toml", "--fit"], "ies-gym plan"),
    ],
)
def test_bad_arguments_write_nothing(arguments, message):
    ran = run(*arguments)
    assert (ran.status, ran.out, list(Path().iterdir())) == (2, "", [Path("awkward.toml")])
    assert message in ran.err


@pytest.mark.parametrize(
    ("parts", "kind", "cause"),
    [
        ("", "unserved", "100.0 kW is above the 80.0 kW that the plant can give (boiler 80.0)"),
        ("capacity = 200\n[markets.main]\nlimit = 50", "unserved", "boiler needs gas"),
        (
            "capacity = 200\nmin_load = 0.9",
            "dumped",
            "boiler runs at 180.0 kW or more, and is not committable",
        ),
    ],
)
def test_check_explains_a_shortfall_by_the_hubs_parts(parts, kind, cause):
    Path("base.toml").write_text(
        "loads.steam = 100\nmarkets.main = { carrier = 'gas', buy = 0.1 }\n"
        "converters.boiler = { capacity = 80, inputs = { gas = 1 }, outputs = { steam = 1 } }"
    )
    Path("site.toml").write_text(f"base = 'base.toml'\n[converters.boiler]\n{parts}")
    report = run("check", "site.toml", "--json").json
    short = report["infeasible_days"][0]["shortfalls"][0]
    assert (report["carriers"], short["carrier"], short["kind"]) == (["steam", "gas"], "steam", kind)
    assert cause in short["cause"]


def with_actual_prices_and_made_forecasts():
    case = random_v1_case(3, 9, 30, V1_FEATURES)
    return load_case(replace(case, currency="USD", exchange_rate=7), forecast="regression", published_hour=12)


@pytest.mark.parametrize(
    ("make", "minutes"),
    [
        (lambda: load_case("paper", splits={"train": [1, 3], "test": [4, 4]}), 60),
        (lambda: load_case("paper", capacities={"chp": 0}, columns={"heat_kw": 500, "cooling_kw": 0}), 60),
        (lambda: random_v1_case(4, 4, 15, V1_FEATURES), 15),
        (with_actual_prices_and_made_forecasts, 30),
    ],
    ids=["splits", "no turbine", "v1", "forecasts"],
)
@pytest.mark.filterwarnings("ignore:while reading")
def test_a_nine_device_case_written_as_a_hub_has_the_same_optimum(make, minutes):
    nine = load_case(save_case(make(), "nine.toml"))
    assert run("init", "hub.toml", "--case", "nine.toml", "--hub").status == 0
    hub, keys = load_case("hub.toml"), tomllib.loads(Path("hub.toml").read_text("utf-8"))
    assert (keys["version"], keys.get("shortfall_price")) == (3, nine.shortfall_price)
    assert "min_level" not in keys["converters"]["chp"]
    assert (hub.splits, hub.forecast, hub.currency) == (nine.splits, nine.forecast, nine.currency)
    assert hub.forecast_error == nine.as_hub().forecast_error
    compared = 0
    for day in (2, 4):
        for loads in ("forecast", "actual")[: 1 + nine.profiles.measured]:
            best = solve(nine, day, loads=loads, step_minutes=minutes)
            if best.feasible:
                compared += 1
                assert solve(hub, day, loads=loads, step_minutes=minutes).total == pytest.approx(best.total)
    assert compared


@pytest.mark.parametrize("source", ["awkward.toml", ROOT / "examples" / "plants" / "fleet.toml"])
def test_a_hub_is_written_as_the_same_case(source):
    assert run("init", "again.toml", "--case", source).status == 0
    assert load_case("again.toml").digest() == load_case(source).digest()


def test_the_nine_device_template_keeps_the_splits():
    Path("own.toml").write_text("[splits]\ntrain = [[1, 1], [3, 3]]\ntest = [4, 4]")
    run("init", "full.toml", "--case", "own.toml")
    assert load_case("full.toml").digest() == load_case("own.toml").digest()


@pytest.mark.filterwarnings("ignore:while reading")
def test_a_table_gets_a_fitted_hub_and_is_left_alone():
    hours = pd.date_range("2024-01-01", periods=72, freq="h")
    table = pd.DataFrame({"time": hours, "electricity_kw": 9000 + 50 * hours.hour, "heat_kw": 7000})
    table.to_csv("site.csv", index=False)
    before = Path("site.csv").read_bytes()
    assert run("init", "site.toml", "--case", "site.csv", "--fit", "--hub").status == 0
    assert run("check", "site.toml", "--json").json["infeasible_days"] == []
    assert (load_case("site.toml").is_hub, Path("site.csv").read_bytes()) == (True, before)


def test_the_drawn_flows_sum_to_each_load_and_each_carrier_but_the_fuel_has_a_panel():
    case = load_case("district")
    day = case.day(3, "actual")
    schedule = solve(case, day).schedule
    for carrier in case.plant.carriers:
        flows = charts.flows_of(case.plant, day, schedule).balances[carrier]
        assert sum(flows.values()) == pytest.approx(day.each_step(case.plant.loads.get(carrier, 0)), abs=1e-5)
    labels = [ax.get_ylabel() for ax in charts.schedule_figure("", case, {3: (day, schedule)}).axes]
    assert labels == [
        *(f"{one} (kW)" for one in case.plant.carriers if one != "gas"),
        "stored (kWh)",
        "price (USD/kWh)",
    ]
    begun, empty = ({name: values[:steps] for name, values in schedule.items()} for steps in (5, 0))
    assert rendering.as_image("", case, day, empty).shape == rendering.as_image("", case, day, begun).shape
    header, *rows = rendering.as_text("", case, begun).splitlines()[1:7]
    assert all(name in header for name in (*case.plant.capacities, "grid", "chp on"))
    assert {len(row) for row in rows} == {len(header)}


def test_no_two_boxes_of_the_wiring_overlap():
    (ax,) = wiring_figure(load_case(ROOT / "examples" / "plants" / "hydrogen.toml")).axes
    boxes = [patch.get_bbox() for patch in ax.patches if hasattr(patch, "get_bbox")]
    assert len(boxes) == 15 + 4
    assert np.all([box.count_overlaps(boxes) == 1 for box in boxes])


@pytest.mark.parametrize(
    ("heading", "model"),
    {
        "Parts": Hub,
        "Sources": Source,
        "Markets": Market,
        "Converters": Converter,
        "Stores": Store,
        "Sizing": Sized,
    }.items(),
)
def test_the_pages_tables_have_every_key_and_its_default(heading, model):
    section = (ROOT / "docs" / "hubs.md").read_text("utf-8").split(f"# {heading}\n")[1].split("\n#")[0]
    rows = {key: rest for key, *rest in re.findall(r"(?m)^\| `(\w+)`(\*?) \| ?([^|]*?) ?\|", section)}
    sizing = Sized.model_fields.keys() - {"capacity"}
    assert rows.keys() == (sizing if model is Sized else model.model_fields.keys() - sizing)
    for key, (_, shown) in rows.items():
        field = model.model_fields[key]
        if field.is_required() or field.default is None:
            assert shown == ("required" if field.is_required() else "none"), key
        elif shown:
            default = field.get_default(call_default_factory=True)
            assert tomllib.loads(f"it = {shown.strip('`')}")["it"] == ([] if default == () else default), key
