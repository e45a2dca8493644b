"""A commented case file to start from. Its comments are the fields' own descriptions."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import tomli_w
from pydantic import BaseModel

from ..case import Case
from ..case_file import LATER_KEYS, Details, later_settings, version_of
from ..load import DEFAULT_BASE
from ..reader.notes import in_toml
from ..reader.settings import COLUMN_KEYS, ColumnSettings, TableSettings
from ..series import DECLARED
from .plant import DEVICES, V1, Plant

_TABLE_EXAMPLES = {
    "sheet": "Sheet1",
    "encoding": "utf-8",
    "separator": ",",
    "decimal": ".",
    "header_row": 1,
    "where": {"Node": "North"},
    "date_order": "dmy",
    "time_zone": "Asia/Shanghai",
    "stamp_zone": "UTC",
    "daylight_saving": False,
    "typical_year": False,
    "stamps": "start",
    "step_minutes": 60,
}
_LATER_EXAMPLES = {
    "published_hour": 12,
    "forecast": "regression",
    "currency": "USD",
    "exchange_rate": 7.2,
    "shift_from": 365,
}
_COLUMN_EXAMPLES = (
    'timestamp = "Time"',
    'electricity_kw = "Main meter"',
    'heat_kw = { column = "Hot water", unit = "GJ" }',
    'pv_pu = { column = "Roof", unit = "kW", capacity = 250 }',
    'wind_pu = { file = "weather.csv", column = "Wind speed (m/s)", stamp_zone = "UTC" }',
    "cooling_kw = 0",
    f"electricity_price = {[0.4] * 8 + [1.0] * 14 + [0.4] * 2}",
)


def _line(key: str, value: object, comment: str | None = None) -> str:
    if isinstance(value, list | tuple):
        text = f"{key} = {json.dumps(value)}"  # on one line
    elif isinstance(value, dict):
        text = f"{key} = {in_toml(value)}"
    else:
        text = tomli_w.dumps({key: value}).strip()
    return f"{text:<31} # {comment}" if comment else text


def _section(name: str, settings: BaseModel, description: str | None) -> Iterator[str]:
    yield ""
    yield f"# {description or type(settings).__doc__}"
    yield f"[{name}]"
    fields = type(settings).model_fields
    for key, value in settings:
        # Left as a comment while it is at its default, so that the file stays within version 1.
        unset = "# " if V1 in fields[key].metadata and value == fields[key].default else ""
        yield unset + _line(key, value, None if tuple(fields) == DEVICES else fields[key].description)


def _reader_sections(columns: Mapping[str, Mapping[str, Any]]) -> Iterator[str]:
    yield "\n# The layout of the profile table is told from the file. Set these where a message asks for one."
    yield "[table]"
    for key, field in TableSettings.model_fields.items():
        yield "# " + _line(key, _TABLE_EXAMPLES.get(key, field.default), field.description)
    yield "\n# Usual headers need no entry. An entry is a header, a constant, 24 values, or a table of:"
    for key in COLUMN_KEYS:
        yield f"#   {key}: {ColumnSettings.model_fields[key].description}"
    yield "# The series, of which those marked * may also have a column actual_<name>:"
    for name, series in DECLARED.items():
        yield f"#   {name}{'*' * series.forecast}: {series.meaning}, in {series.unit}"
    yield "[columns]"
    for name, entry in columns.items():
        yield f"{name} = {{ {', '.join(_line(key, value) for key, value in entry.items())} }}"
    yield from (f"# {example}" for example in _COLUMN_EXAMPLES if example.split()[0] not in columns)


def template(
    case: Case, days: Mapping[str, Any], columns: Mapping[str, Mapping[str, Any]] | None = None
) -> str:
    """The text of a case file with every parameter of `case`. `days` has the keys that give its profiles."""
    comments = {key: field.description for key, field in (Details.model_fields | Plant.model_fields).items()}
    comments["profiles"] = "a CSV, TSV, XLSX or XLS table, relative to this file"
    base = days.get("base", DEFAULT_BASE)
    lines = [f"# A case for ies-gym. A key that you delete takes its value from the base, {base!r}."]
    tables = {key: value for key, value in case.plant if isinstance(value, BaseModel)}
    plain = {
        "version": version_of(case),
        **days,
        **{key: value for key, value in case.plant if key not in tables},
    }
    for key, value in plain.items():
        lines += [f"# {comments[key]}"] if comments.get(key) else []
        lines.append(_line(key, value))
    lines.append(f"# {comments['shortfall_price']}")
    derived = "# " if case.shortfall_price is None else ""
    lines.append(derived + _line("shortfall_price", float(case.penalty_price)))
    later = later_settings(case)
    for key in LATER_KEYS:
        unset = "" if key in later else "# "
        lines += [f"# {comments[key]}", unset + _line(key, later.get(key, _LATER_EXAMPLES[key]))]
    lines.append(
        f"# The costs below are in {case.currency}. With another currency, restate them or delete them."
    )
    lines += _reader_sections(columns or {})
    for key, settings in (tables | {"forecast_error": case.forecast_error}).items():
        lines += _section(key, settings, comments[key])
    return "\n".join(lines) + "\n"
