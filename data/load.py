"""Turning a name, a file, a data frame or an object into a case."""

import os
import sys
import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, Union

from .campus import campus_profiles
from .case import Case
from .case_file import Details, Recipe, path_in, read_settings
from .errors import InputError, errors_in, unknown
from .plant import Plant
from .profiles import Profiles
from .reader.notes import Notes
from .reader.settings import TableSettings
from .reader.table import read_table, with_fixed_columns
from .synthetic import synthetic_profiles

if TYPE_CHECKING:
    from pandas import DataFrame

CaseLike: TypeAlias = Union[Case, str, os.PathLike[str], "DataFrame"]

BUILT_IN_CASES = ("paper", "paper-printed", "synthetic", "campus")
DEFAULT_BASE = "paper-printed"

BUILT_IN = Path(__file__).parent / "cases"
_MAKERS = {"synthetic": synthetic_profiles, "campus": campus_profiles}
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
    """The profiles of `paper`, `synthetic` or `campus`, made once in a process."""
    if name not in _profiles_in_memory:
        _profiles_in_memory[name] = (
            _MAKERS[name]()
            if name in _MAKERS
            else read_table(BUILT_IN / f"{name}.csv", TableSettings(), {}, Plant(), Notes())
        )
    return _profiles_in_memory[name]


def offline_profiles() -> dict[str, Profiles]:
    """The built-in profiles that can be had without a download."""
    return {name: built_in_profiles(name) for name in ("paper", "synthetic", *_profiles_in_memory)}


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
        return recipe.updated({"name": path.stem, **settings})


def _recipe(source: CaseLike, notes: Notes) -> tuple[Recipe, str]:
    """The recipe, and the name of the case file, if there is one."""
    if isinstance(source, Case):
        for note in source.notes:
            notes.tell(note)
        details = {key: getattr(source, key) for key in Details.model_fields if key != "dates"}
        return Recipe(source.profiles, source.plant, Details().updated(details)), ""
    if isinstance(source, str) and source in BUILT_IN_CASES:
        return built_in_recipe(source), ""
    if isinstance(source, str | os.PathLike):
        path = Path(os.path.expanduser(source))
        if "\0" in str(path) or not (path.suffix or os.path.exists(path)) or source == "":
            raise InputError(f"{unknown('case', str(source), BUILT_IN_CASES)}, or give a file")
        if path.suffix.lower() == ".toml":
            return _file_recipe(path, notes), str(path)
        return built_in_recipe(DEFAULT_BASE).reading(path).updated({"name": path.stem}), ""
    # Whoever holds a data frame has imported pandas, so nobody else pays for it.
    if "pandas" in sys.modules and isinstance(source, sys.modules["pandas"].DataFrame):
        return built_in_recipe(DEFAULT_BASE).reading(source).updated({"name": "custom"}), ""
    raise InputError(
        f"a case is one of {', '.join(BUILT_IN_CASES)}, a file, a DataFrame or a Case, "
        f"not {type(source).__name__}"
    )


def _profiles(recipe: Recipe, notes: Notes) -> Profiles:
    origin = recipe.origin
    if isinstance(origin, str | Profiles):
        if recipe.table != TableSettings():
            raise InputError("table: these settings need a table in `profiles`")
        profiles = built_in_profiles(origin) if isinstance(origin, str) else origin
        profiles = with_fixed_columns(profiles, recipe.columns, recipe.plant, notes)
    else:
        with errors_in(origin if isinstance(origin, Path) else "the DataFrame"):
            profiles = read_table(origin, recipe.table, recipe.columns, recipe.plant, notes)
    if recipe.details.dates is None:
        return profiles
    return replace(profiles, dates=tuple(day.isoformat() for day in recipe.details.dates))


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
        return Case(recipe.plant, _profiles(recipe, notes), notes=tuple(notes.all), **details), notes


@cache
def _built_in_case(name: str) -> Case:
    return read_case(name, {})[0]


def load_case(source: CaseLike = "paper", **settings: Any) -> Case:
    """Load a case. One `UserWarning` tells of anything assumed, filled or dropped on the way.

    Args:
        source: `paper`, `paper-printed`, `synthetic` or `campus`; a case file (TOML); a profile table
            (CSV, TSV, XLSX or a DataFrame), which gets the `paper-printed` plant; or a `Case`.
        settings: keys of a case file, laid over the source's, such as `table={"decimal": ","}`.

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
