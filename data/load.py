"""Turning a name, a file, a data frame or an object into a case."""

import os
import re
import shlex
import sys
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, Union

import numpy as np

from ies_gym.nine.plant import Plant
from ies_gym.nine.profiles import SERIES, Profiles
from ies_gym.nine.reader.profiles import read_table
from ies_gym.nine.synthetic import synthetic_profiles

from .built_in import pymgrid
from .built_in.campus import campus_profiles, market_profiles, plant_profiles
from .built_in.district import district_profiles
from .built_in.solar_home import solar_home_profiles
from .case import Case
from .case_file import Currencies, Details, HubDetails, Recipe, describes_hub, read_settings
from .errors import InputError, errors_in, unknown
from .forecasts import made_forecasts, unforecast_series, with_forecasts
from .hub import Hub
from .hub.checks import doubts
from .reader.money import HOME, ROUGH_RATES, Money
from .reader.notes import Notes
from .reader.quantities import Site
from .reader.settings import TIME_COLUMNS, TableSettings
from .reader.table import MissingColumn, read_columns
from .steps import HOURS
from .text import path_in
from .timeseries import Series, Timeseries, with_actuals

if TYPE_CHECKING:
    from pandas import DataFrame

CaseLike: TypeAlias = Union[Case, str, os.PathLike[str], "DataFrame"]

BUILT_IN_CASES = (
    "paper",
    "paper-printed",
    "synthetic",
    "campus",
    "campus-market",
    "campus-real-time",
    "campus-plant",
    "district",
    "solar-home",
    *pymgrid.CASES,
)
CASES_IN_WORDS = f"{', '.join(BUILT_IN_CASES[: -len(pymgrid.CASES) + 1])} to {pymgrid.CASES[-1]}"
DEFAULT_BASE = "paper-printed"

BUILT_IN = Path(__file__).parent / "cases"
_MAKERS: dict[str, Callable[[], Timeseries]] = {
    "synthetic": synthetic_profiles,
    "campus": campus_profiles,
    "campus-market": market_profiles,
    "campus-real-time": partial(market_profiles, real_time=True),
    "campus-plant": plant_profiles,
    "district": district_profiles,
    "solar-home": solar_home_profiles,
    **{name: partial(pymgrid.pymgrid_profiles, number) for number, name in enumerate(pymgrid.CASES)},
}
_MADE = "the forecasts of"
_profiles_in_memory: dict[str, Timeseries] = {}


@cache
def built_in_recipe(name: str) -> Recipe:
    """A built-in case's settings. Its profiles are neither read nor downloaded."""
    if name in pymgrid.CASES:
        settings = pymgrid.pymgrid_settings(pymgrid.CASES.index(name))
    else:
        settings = read_settings(BUILT_IN / f"{name}.toml", Notes())
    recipe = built_in_recipe(settings["base"]) if "base" in settings else Recipe(name)
    if describes_hub(settings) and not isinstance(recipe.plant, Hub):
        recipe = recipe.for_hub(name)
    if "profiles" in settings or name in _MAKERS:
        recipe = recipe.reading(name)
    return recipe.updated({"name": name, **settings})


def built_in_profiles(name: str) -> Timeseries:
    """A built-in case's own profiles, as yet without made forecasts. They are read once in a process."""
    if name not in _profiles_in_memory:
        _profiles_in_memory[name] = (
            _MAKERS[name]()
            if name in _MAKERS
            else read_table(BUILT_IN / f"{name}.csv", TableSettings(), Site(), Notes())
        )
    return _profiles_in_memory[name]


def offline_profiles() -> dict[str, Timeseries]:
    """The built-in profiles that can be had without a download."""
    return {
        name: built_in_profiles(name) for name in ("paper", "synthetic", "district", *_profiles_in_memory)
    }


def is_table(source: str) -> bool:
    """Whether a name is that of a table, rather than of a built-in case or a case file."""
    return source not in BUILT_IN_CASES and Path(source).suffix.lower() != ".toml"


def is_hub(source: str) -> bool:
    """Whether a built-in case or a file describes a hub."""
    return not is_table(source) and isinstance(_recipe(source, Notes())[0].plant, Hub)


def _file_recipe(path: Path, notes: Notes, children: tuple[str, ...] = ()) -> Recipe:
    with errors_in(path):
        identity = os.path.realpath(path)
        if identity in children:
            raise InputError("is its own base, directly or through other files")
        if len(children) > 50:
            raise InputError("more than 50 case files build on each other")
        settings = read_settings(path, notes)
        base = settings.get("base", DEFAULT_BASE)
        if "base" not in settings and describes_hub(settings):
            recipe = Recipe(None)
        elif base in BUILT_IN_CASES:
            recipe = built_in_recipe(base)
        else:
            base_path = path_in(path.parent, "base", base)
            with errors_in("base"):
                if base_path.suffix.lower() != ".toml":
                    raise InputError(f"{unknown('case', base, BUILT_IN_CASES)}, or give a .toml file")
                recipe = _file_recipe(base_path, notes, (*children, identity))
        if "profiles" in settings:
            recipe = recipe.reading(path_in(path.parent, "profiles", settings["profiles"]))
        return _updated(recipe, {"name": path.stem, **settings}, path.parent, notes)


def _updated(recipe: Recipe, settings: Mapping[str, Any], folder: Path, notes: Notes) -> Recipe:
    """The recipe under these settings. A hub takes a nine-device base's table, or else its profiles."""
    if isinstance(recipe.plant, Hub) or not describes_hub(settings):
        return recipe.updated(settings, folder)
    origin = recipe.origin
    if isinstance(origin, str) or recipe.columns.keys() - set(TIME_COLUMNS):
        origin = _case(recipe, own := Notes())
        notes.files += own.files
        notes.weights |= {text: weight for text, weight in own.weights.items() if not text.startswith(_MADE)}
    try:
        return recipe.for_hub(origin).updated(settings, folder)
    except InputError as error:
        if "base" not in settings or not re.search("nothing can supply|unknown part|nine-device", str(error)):
            raise
        raise InputError(
            f"{error}. A hub takes only the profiles of a nine-device base; to add to its plant, write that "
            f"out first: ies-gym init hub.toml --case {shlex.quote(settings['base'])} --hub"
        ) from None


def _recipe(source: CaseLike, notes: Notes) -> tuple[Recipe, str]:
    """The recipe, and the name of the case file, if there is one."""
    if isinstance(source, Case):
        for note in source.notes:
            if not note.startswith(_MADE):
                notes.tell(note)
        notes.files += source.files
        details = (HubDetails if source.is_hub else Details).checked(
            {key: getattr(source, key) for key in Details.model_fields if key != "dates"}
        )
        rated = source.currency == HOME or source.exchange_rate != 1
        currencies = Currencies.all_in(Money(details.currency, source.exchange_rate if rated else None))
        return Recipe(source, source.plant, details, currencies=currencies), ""
    if isinstance(source, str) and source in BUILT_IN_CASES:
        return built_in_recipe(source), ""
    if isinstance(source, str | os.PathLike):
        path = Path(os.path.expanduser(source))
        if "\0" in str(path) or not (path.suffix or os.path.exists(path)) or source == "":
            raise InputError(f"{unknown('case', str(source), BUILT_IN_CASES)}, or give a file")
        if path.suffix.lower() == ".toml":
            return _file_recipe(path, notes), str(path)
        return built_in_recipe(DEFAULT_BASE).updated({"name": path.stem}).reading(path), ""
    # Whoever holds a data frame has imported pandas, so nobody else pays for it.
    if "pandas" in sys.modules and isinstance(source, sys.modules["pandas"].DataFrame):
        return built_in_recipe(DEFAULT_BASE).updated({"name": "custom"}).reading(source), ""
    raise InputError(
        f"a case is one of {CASES_IN_WORDS}, a file, a DataFrame or a Case, not {type(source).__name__}"
    )


def _at_hand(
    origin: Case | str, details: Details, series: Mapping[str, Series], notes: Notes
) -> tuple[Timeseries, str | None]:
    """Profiles that come from no table, and the method of any forecasts in them that must be made anew."""
    profiles = built_in_profiles(origin) if isinstance(origin, str) else origin.profiles
    if isinstance(origin, Case) and origin.forecast:
        notes.given |= dict.fromkeys(made_forecasts(origin), "measured")
        return profiles, origin.forecast
    notes.given |= dict.fromkeys(unforecast_series(profiles, series), "measured")
    if isinstance(origin, Case):
        return profiles, None
    if origin == "campus" and (details.forecast or details.published_hour < HOURS):
        # Its forecast is all of the day before, which is not known before midnight.
        notes.given |= dict.fromkeys(SERIES, "measured")
        return profiles, "persistence"
    return profiles, built_in_recipe(origin).details.forecast


def _profiles(recipe: Recipe, plant: Plant | Hub, notes: Notes) -> Timeseries:
    details, currencies, series, method = recipe.details, recipe.currencies, plant.series, None
    site = Site(
        recipe.columns,
        money=currencies.case,
        stated=currencies.of_columns(with_actuals(series)),
        forecasts=bool(details.forecast),
    )
    origin: Any = recipe.origin
    if isinstance(origin, str | Case):
        held, method = _at_hand(origin, details, series, notes)
        prices = currencies.converted_prices(held.columns(), with_actuals(series), recipe.columns)
        if isinstance(held, Profiles) and isinstance(plant, Hub) and "gas_price" in series:
            per_nm3 = prices.get("gas_price", held.columns()["gas_price"])
            base = origin.plant if isinstance(origin, Case) else built_in_recipe(origin).plant
            prices["gas_price"] = per_nm3 / base.gas.heating_value  # type: ignore[union-attr]
            notes.tell("the base's gas_price was converted from money per Nm3 to money per kWh")
        origin = held.with_columns(held.columns() | prices) if prices else held
    if isinstance(plant, Hub):
        profiles = _hub_profiles(origin, recipe, replace(site, series=series), notes)
    else:
        profiles = read_table(origin, recipe.table, replace(site, plant=plant), notes)
    if details.dates is not None:
        profiles = profiles.with_dates([day.isoformat() for day in details.dates])
    method = details.forecast or method
    return profiles if method is None else _forecast(profiles, series, method, details.published_hour, notes)


def _hub_profiles(origin: Any, recipe: Recipe, site: Site, notes: Notes) -> Timeseries:
    days = len(recipe.details.dates or ()) or 1
    if origin is None and not any(entry.joined for entry in recipe.columns.values()):
        origin = Timeseries({}, days=days)
    if isinstance(origin, Timeseries):
        days = len(origin)
        # The reader counts the days by the columns, of which a hub of constants has none.
        origin = origin.columns() or {"": np.zeros((days, HOURS))}, origin.dates
    try:
        return Timeseries(*read_columns(origin, recipe.table, site, notes), days)
    except MissingColumn as error:
        key = (site.series or {})[error.column].meaning
        if recipe.origin is None and not any(entry.joined for entry in recipe.columns.values()):
            raise InputError(
                f"{key}: names the column {error.column!r}, but the case has no table; name one in "
                '`profiles`, as in profiles = "site.csv"'
            ) from None
        raise InputError(f"{key}: {error}") from None


def _forecast(
    profiles: Timeseries, series: Mapping[str, Series], method: str, published_hour: int, notes: Notes
) -> Timeseries:
    """Make the forecasts that are lacking. A plain price, limit or signal is published, and stays."""
    names = [
        name
        for name, one in series.items()
        if notes.given.get(name) == "measured" or (notes.given.get(name) == "plain" and not one.published)
    ]
    if not names:
        return profiles
    for name in names:
        notes.forecast_made(name)
        if name in notes.origins:
            if series[name].published or notes.given[name] == "plain":
                notes.origins[series[name].actual] = notes.origins[name]
            notes.origins[name] = f"made by {method}"
    notes.tell(
        f"{_MADE} {', '.join(names)} were made by {method} at hour {published_hour} of the day before; "
        "day 1, with no history, repeats its own first step"
    )
    return with_forecasts(profiles, names, method, published_hour, series)


def _doubt_settings(recipe: Recipe, notes: Notes) -> None:
    """Warn of settings that are valid, but hardly do what was meant."""
    code, rate = recipe.currencies.case
    usual = ROUGH_RATES.get(code)
    if rate and usual and not 1 / 3 < rate / usual < 3:
        notes.ask(f"exchange_rate is {rate:g}, but means {HOME} per {code}, which is about {usual:g}")
    if isinstance(recipe.plant, Hub):
        return
    turbine = recipe.plant.chp
    if not turbine.committable and (
        turbine.start_cost or max(turbine.min_up_hours, turbine.min_down_hours) > 1
    ):
        notes.warn("chp.start_cost and the minimum times have no effect without chp.committable = true")


def _case(recipe: Recipe, notes: Notes) -> Case:
    details, plant = {key: value for key, value in recipe.details if key != "dates"}, recipe.plant
    if isinstance(plant, Plant):
        details["shortfall_price"] = recipe.currencies.converted_shortfall_price(details["shortfall_price"])
        plant = recipe.currencies.converted_plant(plant)
    elif not plant.carriers:
        raise InputError("the hub has no load and no part")
    _doubt_settings(recipe, notes)
    profiles = _profiles(recipe, plant, notes)
    for doubt in doubts(plant, profiles) if isinstance(plant, Hub) else ():
        notes.ask(doubt)
    files = tuple(dict.fromkeys(path.absolute() for path in notes.files))
    return Case(plant, profiles, notes=tuple(notes.all), files=files, **details)


def read_case(source: CaseLike, settings: Mapping[str, Any]) -> tuple[Case, Notes]:
    """Load a case without a warning, and return the reader's full account with it."""
    for key in ("base", "profiles", "version"):
        if key in settings:
            raise InputError(f"{key} can be set in a case file only")
    notes = Notes()
    recipe, file = _recipe(source, notes)
    recipe = _updated(recipe, settings, Path(), notes)
    with errors_in(file):
        return _case(recipe, notes), notes


@cache
def _built_in_case(name: str) -> Case:
    return read_case(name, {})[0]


def load_case(source: CaseLike = "paper", **settings: Any) -> Case:
    """Load a case. One `UserWarning` tells of anything assumed, filled or dropped on the way.

    Args:
        source: one of `BUILT_IN_CASES`, such as `paper` or `synthetic`; a case file (TOML); a profile table
            (CSV, TSV, XLSX or a DataFrame), which gets the `paper-printed` plant; or a `Case`.
        settings: keys of a case file, laid over the source's, such as `table={"decimal": ","}`. A new
            `currency` converts all of the source's money, but for the prices in a bare table. A hub's
            sections, such as `loads` and `markets`, put that hub on the source's profiles.

    Raises:
        InputError: the input is wrong or ambiguous. The message names the place and the cause.
    """
    if not settings and isinstance(source, Case):
        return source
    if not settings and isinstance(source, str) and source in BUILT_IN_CASES:
        return _built_in_case(source)
    case, notes = read_case(source, settings)
    if notes.warnings:
        warnings.warn("\n- ".join([f"while reading case {case.name!r}:", *notes.warnings]), stacklevel=2)
    return case
