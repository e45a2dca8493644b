"""Turning a name, a file, a data frame or an object into a case."""

import os
import sys
import warnings
from collections.abc import Callable, Mapping
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, Union

from .built_in import pymgrid
from .built_in.campus import plant_profiles
from .built_in.district import district_profiles
from .built_in.solar_home import solar_home_profiles
from .case import Case
from .case_file import Details, Recipe, describes_hub, read_settings
from .errors import InputError, errors_in, unknown
from .forecasts import made_forecasts, unforecast_series, with_forecasts
from .kind import nine_devices
from .reader.notes import Notes
from .reader.schema import Site
from .reader.units import HOME, ROUGH_RATES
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
_HUB_PROFILES: dict[str, Callable[[], Timeseries]] = {
    "campus-plant": plant_profiles,
    "district": district_profiles,
    "solar-home": solar_home_profiles,
    **{name: partial(pymgrid.pymgrid_profiles, number) for number, name in enumerate(pymgrid.CASES)},
}
"""What makes the profiles of each built-in hub."""
MADE_NOTE = "the forecasts of"
_profiles_in_memory: dict[str, Timeseries] = {}


@cache
def built_in_recipe(name: str) -> Recipe:
    """A built-in case's settings. Its profiles are neither read nor downloaded."""
    if name in pymgrid.CASES:
        settings = pymgrid.pymgrid_settings(pymgrid.CASES.index(name))
    else:
        settings = read_settings(BUILT_IN / f"{name}.toml", Notes())
    if "base" in settings:
        recipe = built_in_recipe(settings["base"])
    else:
        recipe = Recipe() if describes_hub(settings) else nine_devices().recipe()
    if name != DEFAULT_BASE:  # which alone has its base's profiles
        recipe = recipe.reading(name)
    return recipe.updated({"name": name, **settings})


def built_in_profiles(name: str) -> Timeseries:
    """A built-in case's own profiles, as yet without made forecasts. They are read once in a process."""
    if name not in _profiles_in_memory:
        make = _HUB_PROFILES.get(name) or partial(nine_devices().built_in_profiles, name)
        _profiles_in_memory[name] = make()
    return _profiles_in_memory[name]


def offline_profiles() -> dict[str, Timeseries]:
    """The built-in profiles that can be had without a download."""
    return {
        name: built_in_profiles(name) for name in ("paper", "synthetic", "district", *_profiles_in_memory)
    }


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
        if "base" not in settings and describes_hub(settings):
            recipe = Recipe()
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
        return recipe.extended({"name": path.stem, **settings}, path.parent, notes)


def recipe_of(source: CaseLike, notes: Notes) -> tuple[Recipe, str]:
    """The recipe, and the name of the case file, if there is one."""
    if isinstance(source, Case):
        for note in source.notes:
            if not note.startswith(MADE_NOTE):
                notes.tell(note)
        notes.files += source.files
        return source.kind.recipe().of(source), ""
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
        notes.given |= {name: "measured" for name, one in series.items() if not one.published}
        return profiles, "persistence"
    return profiles, built_in_recipe(origin).details.forecast


def _profiles(recipe: Recipe, notes: Notes) -> Timeseries:
    details, currencies, series, method = recipe.details, recipe.currencies, recipe.plant.series, None
    site = Site(
        recipe.columns,
        money=currencies.case,
        stated=currencies.of_columns(with_actuals(series)),
        forecasts=bool(details.forecast),
        dates=None if details.dates is None else [day.isoformat() for day in details.dates],
    )
    origin: Any = recipe.origin
    if isinstance(origin, str | Case):
        held, method = _at_hand(origin, details, series, notes)
        prices = currencies.converted_prices(held.columns(), with_actuals(series), recipe.columns)
        for name in recipe.per_nm3.keys() & series.keys():
            prices[name] = prices.get(name, held.columns()[name]) / recipe.per_nm3[name]
            notes.tell(f"the base's {name} was converted from money per Nm3 to money per kWh")
        origin = held.with_columns(held.columns() | prices) if prices else held
    profiles = recipe.read(origin, site, notes)
    if site.dates is not None:
        profiles = profiles.with_dates(site.dates)
    method = details.forecast or method
    return profiles if method is None else _forecast(profiles, series, method, details.published_hour, notes)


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
        f"{MADE_NOTE} {', '.join(names)} were made by {method} at hour {published_hour} of the day before; "
        "day 1, with no history, repeats its own first step"
    )
    return with_forecasts(profiles, names, method, published_hour, series)


def build_case(recipe: Recipe, notes: Notes) -> Case:
    """Read a recipe's profiles, and make its case."""
    code, rate = recipe.currencies.case
    usual = ROUGH_RATES.get(code)
    if rate and usual and not 1 / 3 < rate / usual < 3:
        notes.ask(f"exchange_rate is {rate:g}, but means {HOME} per {code}, which is about {usual:g}")
    recipe = recipe.finished(notes)
    profiles = _profiles(recipe, notes)
    for warning in recipe.warnings_on(profiles):
        notes.ask(warning)
    details = {key: value for key, value in recipe.details if key != "dates"}
    files = tuple(dict.fromkeys(path.absolute() for path in notes.files))
    return Case(recipe.plant, profiles, notes=tuple(notes.all), files=files, **details)


def read_case(source: CaseLike, settings: Mapping[str, Any]) -> tuple[Case, Notes]:
    """Load a case without a warning, and return the reader's full account with it."""
    for key in ("base", "profiles", "version"):
        if key in settings:
            raise InputError(f"{key} can be set in a case file only")
    notes = Notes()
    recipe, file = recipe_of(source, notes)
    recipe = recipe.extended(settings, Path(), notes)
    with errors_in(file):
        return build_case(recipe, notes), notes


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
