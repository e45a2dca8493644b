"""Case files: their keys, their bases, and saving them."""

import subprocess
import sys
import tomllib
from dataclasses import replace

import numpy as np
import pytest

from ies_gym.data import DECLARED, InputError, Profiles, load_case, save_case
from ies_gym.data.save import day_settings
from ies_gym.nine.starter import template
from tests.tables import hourly, timed, values

SITE = """\
base = "paper-printed"
profiles = "data/site.csv"
[capacities]
battery = 500
[emission_penalty]
grid = 0.9
"""


@pytest.fixture
def write(tmp_path):
    (tmp_path / "data").mkdir()
    timed().to_csv(tmp_path / "data" / "site.csv", index=False)

    def write(text, name="site.toml", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return write


def test_a_file_overrides_only_what_it_sets(write):
    case, base = load_case(write(SITE)), load_case("paper-printed")
    assert case.plant == base.plant.updated(
        {"capacities": {"battery": 500}, "emission_penalty": {"grid": 0.9}}
    )
    np.testing.assert_array_equal(hourly(case), values())
    assert (case.name, case.provenance, case.day_weights) == ("site", "", None)


def test_a_table_alone_gets_the_printed_plant(write, tmp_path):
    assert load_case(tmp_path / "data" / "site.csv").plant == load_case("paper-printed").plant


def test_the_two_paper_cases_differ_in_the_rating_alone(paper):
    printed = load_case("paper-printed")
    assert (paper.plant.chp.rating, printed.plant.chp.rating) == ("fuel", "electric")
    assert load_case("paper", chp={"rating": "electric"}).digest() == printed.digest() != paper.digest()
    assert printed.provenance == paper.provenance != ""


def test_a_file_can_be_the_base_of_another(write):
    write(SITE)
    case = load_case(write('base = "../site.toml"\ncapacities.pv = 0', "data/child.toml"))
    assert (len(case), case.plant.capacities.battery, case.plant.capacities.pv) == (3, 500, 0)


def test_a_tariff_on_built_in_profiles(write, paper):
    case = load_case(write('base = "paper"\ncolumns.gas_price = 5'))
    assert (case.profiles.prices[..., 1] == 5).all()
    np.testing.assert_array_equal(case.profiles.actual, paper.profiles.actual)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "gbk"])
def test_a_file_saved_on_windows(write, encoding):
    text = "# 园区\n" + SITE.replace('"data/site.csv"', r"'data\site.csv'").replace("\n", "\r\n")
    assert load_case(write(text, "windows.TOML", encoding)).digest() == load_case(write(SITE)).digest()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("capacity = 1", "unknown key 'capacity' (did you mean 'capacities'?)"),
        ("[capacities]\nbatery = 1", "unknown device 'batery'"),
        ("[capacities]\nbattery = -1", "capacities.battery: should be greater than or equal to 0"),
        ("[capacities]\nbattery = nan", "capacities.battery"),
        ("[capacities]\nbattery = 1,5", "line 2"),
        ("capacities = 5", "capacities: should be a table"),
        ('[chp]\nramp = 5\nprofiles = "data/site.csv"', "move it above"),
        ('decimal = ","', "belongs under [table]"),
        ('table.gaps = "fill"', "need a table in `profiles`"),
        ('table.time_zone = "Mars"', "should be a time zone"),
        ("columns.gas_price = [1, 2]", "one number or 24, not 2"),
        ("columns.pv_pu = 2", "between 0 and 1"),
        ("day_weights = [1, 2]", "2 weights were given for 4 days"),
        ("version = 5", "newer than this release"),
        ('base = "papr"', "did you mean 'paper'"),
        ('base = "site.toml"', "its own base"),
        ("base = []", "base: should be a file name"),
        ('profiles = "absent.csv"', "absent.csv: cannot read"),
        ('profiles = "data"', "is a folder"),
        (r'profiles = "C:\data\site.csv"', "Windows path"),
        ("# nothing", "sets nothing"),
    ],
)
def test_a_faulty_file_is_explained(write, text, message):
    with pytest.raises(InputError, match=r"site\.toml: ") as error:
        load_case(write(text))
    assert message in str(error.value)


@pytest.mark.parametrize(
    ("source", "message"), [("Paper", "did you mean 'paper'"), ("", "unknown"), (3, "not int")]
)
def test_what_is_no_case(source, message):
    with pytest.raises(InputError, match=message):
        load_case(source)


@pytest.mark.parametrize("days", [None, [1, 2, 3], [3, 1]])
def test_a_saved_case_loads_the_same(write, tmp_path, paper, days):
    case = paper.with_capacities({"pv": 1 / 3})
    if days:
        profiles = load_case(write(SITE)).profiles.select(days)
        profiles = replace(profiles, forecast=profiles.forecast / 3)
        case = replace(case, profiles=profiles, day_weights=tuple(days), shortfall_price=7.0)
    case = replace(case, name='园区 "A"', provenance="two\nlines")
    again = load_case(save_case(case, tmp_path / "new" / "plan.toml"))
    assert (again.digest(), again.name, again.provenance) == (case.digest(), case.name, case.provenance)
    assert again.profiles.dates == case.profiles.dates
    np.testing.assert_array_equal(hourly(again), hourly(case))
    assert len(list((tmp_path / "new").iterdir())) == (2 if days else 1)


@pytest.mark.filterwarnings("ignore:while reading")
@pytest.mark.parametrize("forecast", [None, "persistence", "regression"])
@pytest.mark.parametrize("dates", [None, ("2024-03-30", "2024-03-31", "2024-04-01", "2024-04-02")])
@pytest.mark.parametrize("measured", [(), ("actual_heat_kw", "actual_sale_price")])
def test_all_that_is_new_survives_saving_and_the_template(write, tmp_path, paper, forecast, dates, measured):
    rng, steps = np.random.default_rng(0), {"heat_kw": 96, "sale_price": 48, "pv_pu": 72}
    columns = {name: rng.random((4, steps.get(name, 24))) for name in (*DECLARED, *measured)}
    plant = paper.plant.updated({"chp": {"committable": True}, "battery": {"standing_loss": 0.01}})
    by_hand = replace(paper, plant=plant, profiles=Profiles.of(columns, dates), forecast=forecast)
    for case in (
        by_hand,
        load_case(by_hand, published_hour=9, shift_from=3, currency="EUR", exchange_rate=8),
    ):
        write(case.kind.table_text(case), "table.csv")
        started = write(template(case, {"profiles": "table.csv", **day_settings(case)}), "started.toml")
        for path in (save_case(case, tmp_path / "saved.toml"), started):
            assert load_case(path).digest() == case.digest()
            assert tomllib.loads(path.read_text())["version"] == 2


def test_a_case_with_nothing_new_stays_within_version_1(tmp_path, paper):
    for text in (save_case(paper, tmp_path / "saved.toml").read_text(), template(paper, {})):
        settings = tomllib.loads(text)
        assert (settings["version"], settings["chp"]) == (1, paper.plant.chp.lean_dump())
        assert not {"currency", "exchange_rate", "published_hour"} & set(settings)


def test_a_case_knows_its_files(write, tmp_path):
    base, child = write(SITE), write('base = "site.toml"', "child.toml")
    case = load_case(load_case(child), name="other").with_capacities({"pv": 0})
    assert case.files == (child, base, tmp_path / "data" / "site.csv")


def test_saving_spares_comments_and_linked_tables(write, tmp_path):
    site = write(SITE + "# the meter's own figure")
    case, table = replace(load_case(site), name="#1 'A' \"#2\""), tmp_path / "data" / "site.csv"
    (tmp_path / "hard.toml").hardlink_to(table)
    (tmp_path / "soft.toml").symlink_to(write("day,hour", "other.csv"))
    for name, cause in (("site", "comments"), ("hard", "an input"), ("soft", "no case file")):
        with pytest.raises(InputError, match=cause):
            save_case(case, tmp_path / f"{name}.toml")
    own = save_case(case, tmp_path / "own.toml")
    assert load_case(save_case(load_case(own), own)).name == case.name


def test_saving_never_replaces_a_table(write, tmp_path):
    case = load_case(write(SITE))
    save_case(case, tmp_path / "plan.toml")
    [table] = tmp_path.glob("plan*.csv")
    table.write_text("edited")
    assert load_case(save_case(case, tmp_path / "plan.toml")).digest() == case.digest()
    assert table.read_text() == "edited"
    with pytest.raises(InputError, match=r"must end in \.toml"):
        save_case(case, table)


def test_loading_the_paper_case_imports_nothing_heavy():
    code = "import sys; from ies_gym.data import load_case; load_case('paper'); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"pandas", "torch", "pyomo", "matplotlib", "openpyxl", "pooch"} & set(loaded.split())
