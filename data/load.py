"""Turning a name, a file, a data frame or an object into a case."""

import os
import sys
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, Union

from .campus import campus_profiles, market_profiles
from .case import Case
from .case_file import Details, Recipe, read_settings
from .currencies import Currencies
from .errors import InputError, errors_in, unknown
from .forecasts import made_forecasts, unforecast_series, with_forecasts
from .plant import Plant
from .profiles import Profiles
from .reader.money import HOME, ROUGH_RATES, Money
from .reader.notes import Notes
from .reader.quantities import Site
from .reader.settings import TableSettings
from .reader.table import read_table
from .series import DECLARED, SERIES
from .steps import HOURS
from .synthetic import synthetic_profiles
from .text import path_in

if TYPE_CHECKING:
    from pandas import DataFrame

CaseLike: TypeAlias = Union[Case, str, os.PathLike[str], "DataFrame"]

BUILT_IN_CASES = ("paper", "paper-printed", "synthetic", "campus", "campus-market", "campus-real-time")
DEFAULT_BASE = "paper-printed"

BUILT_IN = Path(__file__).parent / "cases"
_MAKERS: dict[str, Callable[[], Profiles]] = {
    "synthetic": synthetic_profiles,
    "campus": campus_profiles,
    "campus-market": market_profiles,
    "campus-real-time": partial(market_profiles, real_time=True),
}
_MADE = "the forecasts of"
_profiles_in_memory: dict[str, Profiles] = {}


@cache
def built_in_recipe(name: str) -> Recipe:
    """A built-in case's settings. Its profiles are neither read nor downloaded."""
    settings = read_settings(BUILT_IN / f"{name}.toml", Notes())
    recipe = built_in_recipe(settings["base"]) if "base" in settings else Recipe(name)
    if "profiles" in settings or name in _MAKERS:
        recipe = recipe.reading(name)
    return recipe.updated({"name": name, **settings})


def built_in_profiles(name: str) -> Profiles:
    """A built-in case's own profiles, as yet without made forecasts. They are read once in a process."""
    if name not in _profiles_in_memory:
        _profiles_in_memory[name] = (
            _MAKERS[name]()
            if name in _MAKERS
            else read_table(BUILT_IN / f"{name}.csv", TableSettings(), Site(), Notes())
        )
    return _profiles_in_memory[name]


def offline_profiles() -> dict[str, Profiles]:
    """The built-in profiles that can be had without a download."""
    return {name: built_in_profiles(name) for name in ("paper", "synthetic", *_profiles_in_memory)}


def is_table(source: str) -> bool:
    """Whether a name is that of a table, rather than of a built-in case or a case file."""
    return source not in BUILT_IN_CASES and Path(source).suffix.lower() != ".toml"


def _file_recipe(path: Path, notes: Notes, children: tuple[str, ...] = ()) -> Recipe:
    with errors_in(path):
        identity = os.path.realpath(path)
        if identity in children:
            raise InputError("is its own base, directly or through other files")
        if len(children) > 50:
            raise InputError("more than 50 case files build on each other")
        settings = read_settings(path, notes)
        base = settings.get("base", DEFAULT_BASE)
        if base in BUILT_IN_CASES:
            recipe = built_in_recipe(base)
        else:
            base_path = path_in(path.parent, "base", base)
            with errors_in("base"):
                if base_path.suffix.lower() != ".toml":
                    raise InputError(f"{unknown('case', base, BUILT_IN_CASES)}, or give a .toml file")
                recipe = _file_recipe(base_path, notes, (*children, identity))
        if "profiles" in settings:
            recipe = recipe.reading(path_in(path.parent, "profiles", settings["profiles"]))
        return recipe.updated({"name": path.stem, **settings}, path.parent)


def _recipe(source: CaseLike, notes: Notes) -> tuple[Recipe, str]:
    """The recipe, and the name of the case file, if there is one."""
    if isinstance(source, Case):
        for note in source.notes:
            if not note.startswith(_MADE):
                notes.tell(note)
        notes.files += source.files
        details = Details().updated(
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
        f"a case is one of {', '.join(BUILT_IN_CASES)}, a file, a DataFrame or a Case, "
        f"not {type(source).__name__}"
    )


def _at_hand(origin: Case | str, details: Details, notes: Notes) -> tuple[Profiles, str | None]:
    """Profiles that come from no table, and the method of any forecasts in them that must be made anew."""
    profiles = built_in_profiles(origin) if isinstance(origin, str) else origin.profiles
    if isinstance(origin, Case) and origin.forecast:
        notes.given |= dict.fromkeys(made_forecasts(origin), "measured")
        return profiles, origin.forecast
    notes.given |= dict.fromkeys(unforecast_series(profiles), "measured")
    if isinstance(origin, Case):
        return profiles, None
    if origin == "campus" and (details.forecast or details.published_hour < HOURS):
        # Its forecast is all of the day before, which is not known before midnight.
        notes.given |= dict.fromkeys(SERIES, "measured")
        return profiles, "persistence"
    return profiles, built_in_recipe(origin).details.forecast


def _profiles(recipe: Recipe, plant: Plant, notes: Notes) -> Profiles:
    origin, details, currencies, method = recipe.origin, recipe.details, recipe.currencies, None
    site = Site(recipe.columns, plant, currencies.case, currencies.of_columns(), bool(details.forecast))
    if isinstance(origin, str | Case):
        profiles, method = _at_hand(origin, details, notes)
        profiles = read_table(
            currencies.converted_profiles(profiles, recipe.columns), recipe.table, site, notes
        )
    else:
        profiles = read_table(origin, recipe.table, site, notes)
    if details.dates is not None:
        profiles = replace(profiles, dates=tuple(day.isoformat() for day in details.dates))
    method = details.forecast or method
    return profiles if method is None else _forecast(profiles, method, details.published_hour, notes)


def _forecast(profiles: Profiles, method: str, published_hour: int, notes: Notes) -> Profiles:
    """Make the forecasts that are lacking. A price in a plain column is a published one, and stays."""
    names = [
        name
        for name, series in DECLARED.items()
        if notes.given.get(name) == "measured"
        or (notes.given.get(name) == "plain" and series.kind != "price")
    ]
    if not names:
        return profiles
    for name in names:
        notes.forecast_made(name)
        if name in notes.origins:
            if DECLARED[name].kind == "price" or notes.given[name] == "plain":
                notes.origins[DECLARED[name].actual] = notes.origins[name]
            notes.origins[name] = f"made by {method}"
    notes.tell(
        f"{_MADE} {', '.join(names)} were made by {method} at hour {published_hour} of the day before; "
        "day 1, with no history, repeats its own first step"
    )
    return with_forecasts(profiles, names, method, published_hour)


def _doubt_settings(recipe: Recipe, notes: Notes) -> None:
    """Warn of settings that are valid, but hardly do what was meant."""
    (code, rate), turbine = recipe.currencies.case, recipe.plant.chp
    usual = ROUGH_RATES.get(code)
    if rate and usual and not 1 / 3 < rate / usual < 3:
        notes.warn(
            f"exchange_rate is {rate:g}, but means {HOME} per {code}, which is about {usual:g}", Notes.GRAVE
        )
    if not turbine.committable and (
        turbine.start_cost or max(turbine.min_up_hours, turbine.min_down_hours) > 1
    ):
        notes.warn("chp.start_cost and the minimum times have no effect without chp.committable = true")


def read_case(source: CaseLike, settings: Mapping[str, Any]) -> tuple[Case, Notes]:
    """Load a case without a warning, and return the reader's full account with it."""
    for key in ("base", "profiles", "version"):
        if key in settings:
            raise InputError(f"{key} can be set in a case file only")
    notes = Notes()
    recipe, file = _recipe(source, notes)
    recipe = recipe.updated(settings)
    with errors_in(file):
        details = {key: value for key, value in recipe.details if key != "dates"}
        details["shortfall_price"] = recipe.currencies.converted_shortfall_price(details["shortfall_price"])
        plant = recipe.currencies.converted_plant(recipe.plant)
        _doubt_settings(recipe, notes)
        profiles = _profiles(recipe, plant, notes)
        files = tuple(dict.fromkeys(path.absolute() for path in notes.files))
        return Case(plant, profiles, notes=tuple(notes.all), files=files, **details), notes


@cache
def _built_in_case(name: str) -> Case:
    return read_case(name, {})[0]


def load_case(source: CaseLike = "paper", **settings: Any) -> Case:
    """Load a case. One `UserWarning` tells of anything assumed, filled or dropped on the way.

    Args:
        source: one of `BUILT_IN_CASES`, such as `paper` or `synthetic`; a case file (TOML); a profile table
            (CSV, TSV, XLSX or a DataFrame), which gets the `paper-printed` plant; or a `Case`.
        settings: keys of a case file, laid over the source's, such as `table={"decimal": ","}`. A new
            `currency` converts all of the source's money, but for the prices in a bare table.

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
