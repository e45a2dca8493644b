"""`ies-gym check` and `ies-gym init`."""

import re
import tomllib
from pathlib import Path

import pandas as pd
import pytest

from ies_gym.data import DECLARED, Plant, load_case
from ies_gym.data.reader.settings import TableSettings, column_settings
from tests.commands import run
from tests.tables import timed

pytestmark = pytest.mark.usefixtures("in_tmp_path")


@pytest.fixture
def site():
    """Two flat days. In hour 15 of the second, cooling is past all that the chillers can give."""
    table = pd.DataFrame({"Time": timed(rows=48)["timestamp"], "Electric load [MW]": 0.3, "heat_kw": 700})
    table["cooling_kw"] = [300] * 38 + [2000] + [300] * 9
    table.to_csv("site.csv", index=False)
    return "site.csv"


def test_check_says_what_was_read_and_what_cannot_be_served(site):
    result = run("check", site, "--json")
    report = result.json
    assert (report["days"], report["last_date"]) == (2, "2024-01-14")
    assert report["columns"][0] == {
        "name": "electricity_kw",
        "origin": "column 'Electric load [MW]', in MW",
        "unit": "kW",
        "step_minutes": 60,
        **dict.fromkeys(("min", "mean", "max"), 300),
    }
    [clock] = report["clocks"]
    assert (clock["file"], clock["zone"], clock["stamps"], clock["step_minutes"]) == (site, None, "start", 60)
    assert "pv_pu, wind_pu: assumed 0" in result.err
    [day] = report["infeasible_days"]
    [short] = day["shortfalls"]
    assert (day["day"], short["hour"], short["carrier"], short["kind"]) == (2, 15, "cooling", "unserved")
    assert short["kwh"] == pytest.approx(2000 - 150 * 4.2 - 479.08 * 1.2)
    assert "above the 1,204.9 kW" in short["cause"]


def test_check_as_text(site):
    result = run("check", "--case", site)
    assert result.status == 0
    for phrase in ("'Electric load [MW]'", "cannot serve 1 of 2 days", "(2024-01-14): 795.1 kWh of cooling"):
        assert phrase in result.out


def test_check_explains_surplus_heat():
    Path("idle.toml").write_text("columns = { heat_kw = 0, cooling_kw = 0 }\ncapacities.heat_store = 0")
    days = run("check", "idle.toml", "--loads", "forecast", "--json").json["infeasible_days"]
    assert len(days) == 4
    assert days[0]["shortfalls"][0]["kind"] == "dumped"
    assert "20 kW or more" in days[0]["shortfalls"][0]["cause"]


def test_cheap_shortfall_makes_no_day_infeasible():
    Path("cheap.toml").write_text("shortfall_price = 0.01")
    assert run("check", "cheap.toml", "--json").json["infeasible_days"] == []


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["check", "absent.csv"], "absent.csv: cannot read"),
        (["check", "paper", "--case", "synthetic"], "two cases"),
        (["check", "--loads", "sampled"], "choose from forecast, actual"),
        (["init", "case.yaml"], "must end in .toml"),
        (["init", "--case", "absent.csv"], "absent.csv: cannot read"),
    ],
)
def test_bad_arguments_write_nothing(arguments, message):
    result = run(*arguments)
    assert (result.status, result.out, list(Path().iterdir())) == (2, "", [])
    assert message in result.err


def test_init_writes_every_parameter_of_its_source(paper):
    assert run("init", "new", "--case", "paper", "--json").json["case"] == str(Path("new/case.toml"))
    case = load_case("new/case.toml", day_weights=[1, 1, 1, 1])
    assert (case.digest(), case.provenance) == (paper.digest(), paper.provenance)
    assert tomllib.loads(Path("new/case.toml").read_text("utf-8")).keys() >= Plant.model_fields.keys()


def test_the_commented_examples_are_valid():
    run("init")
    settings = tomllib.loads(re.sub(r"(?m)^# (\w+ = )", r"\1", Path("case.toml").read_text("utf-8")))
    assert TableSettings().updated(settings["table"]).model_dump() == settings["table"]
    assert column_settings(settings["columns"], DECLARED)["heat_kw"].unit == "GJ"


def test_init_replaces_nothing_unasked():
    Path("case-profiles.csv").write_text("mine")
    assert "exists already" in run("init").err
    assert (Path("case-profiles.csv").read_text(), Path("case.toml").exists()) == ("mine", False)
    assert run("init", "--force").status == 0
    assert len(load_case("case.toml")) == 4


def test_init_points_at_a_users_own_table(site):
    before = Path(site).read_bytes()
    assert run("init", "cases/mine.toml", "--case", site, "--force").status == 0
    assert (
        run("check", "cases/mine.toml", "--json").json["digest"]
        == run("check", site, "--json").json["digest"]
    )
    assert Path(site).read_bytes() == before


def test_check_finds_what_only_a_finer_step_shows():
    table = timed(rows=288, freq="15min")[["timestamp"]].assign(heat_kw=700, sale_price=0.2, cooling_kw=300)
    table.loc[96 + 41, "cooling_kw"] = 2000
    table.to_csv("site.csv", index=False)
    Path("site.toml").write_text("profiles = 'site.csv'\nchp = { committable = true, vent = true }")
    assert run("check", "site.toml", "--json").json["infeasible_days"] == []
    result = run("check", "site.toml", "--days", 2, "--step-minutes", 15, "--json")
    report = result.json
    [day] = report["infeasible_days"]
    assert (day["day"], day["shortfalls"][0]["hour"], report["days_checked"]) == (2, 11, 2)
    assert day["shortfall_kwh"] == pytest.approx((2000 - 150 * 4.2 - 479.08 * 1.2) / 4)
    assert "1 of the days fill no whole episode" in result.err
    steps = {column["name"]: column["step_minutes"] for column in report["columns"]}
    assert (steps["cooling_kw"], steps["sale_price"]) == (15, 60)
    assert "IESDispatch-v1" in run("check", "site.toml", "--env", "v0").err
