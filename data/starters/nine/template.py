"""The nine-device plant as a commented case file to start from: in its own keys, or as a hub."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from pydantic import BaseModel

from ...case import Case, HubCase, NineCase
from ...case_file import Details, version_of
from ...hub import Hub
from ...load import DEFAULT_BASE
from ...nine.plant import DEVICES, V1, Plant
from ...nine.series import DECLARED
from ..template import later_lines, line, reader_lines, top_lines

HUB_REMARK = (
    "This one was a nine-device plant. The turbine's heat is the carrier `exhaust`, of which `recovery` "
    "passes on what the absorption chiller leaves, so raise its capacity with the turbine's. Each `cost`, "
    "and the grid's prices, hold the emission penalty."
)
_COLUMN_EXAMPLES = (
    'timestamp = "Time"',
    'electricity_kw = "Main meter"',
    'heat_kw = { column = "Hot water", unit = "GJ" }',
    'pv_pu = { column = "Roof", unit = "kW", capacity = 250 }',
    'wind_pu = { file = "weather.csv", column = "Wind speed (m/s)", stamp_zone = "UTC" }',
    "cooling_kw = 0",
    f"electricity_price = {[0.4] * 8 + [1.0] * 14 + [0.4] * 2}",
)


def _section(name: str, settings: BaseModel, description: str | None) -> Iterator[str]:
    yield ""
    yield f"# {description or type(settings).__doc__}"
    yield f"[{name}]"
    fields = type(settings).model_fields
    for key, value in settings:
        # Left as a comment while it is at its default, so that the file stays within version 1.
        unset = "# " if V1 in fields[key].metadata and value == fields[key].default else ""
        yield unset + line(key, value, None if tuple(fields) == DEVICES else fields[key].description)


def _reader_sections(columns: Mapping[str, Mapping[str, Any]]) -> Iterator[str]:
    yield from reader_lines()
    yield "# The series, of which those marked * may also have a column actual_<name>:"
    for name, series in DECLARED.items():
        yield f"#   {name}{'*' * series.forecast}: {series.meaning}, in {series.unit}"
    yield "[columns]"
    yield from (line(name, entry) for name, entry in columns.items())
    yield from (f"# {example}" for example in _COLUMN_EXAMPLES if example.split()[0] not in columns)


def template(
    case: Case, days: Mapping[str, Any], columns: Mapping[str, Mapping[str, Any]] | None = None
) -> str:
    """The text of a case file with every parameter of `case`. `days` has the keys that give its profiles."""
    comments = {key: field.description for key, field in (Details.model_fields | Plant.model_fields).items()}
    base = days.get("base", DEFAULT_BASE)
    lines = [f"# A case for ies-gym. A key that you delete takes its value from the base, {base!r}."]
    tables = {key: value for key, value in case.plant if isinstance(value, BaseModel)}
    plain = {
        "version": version_of(case),
        **days,
        **{key: value for key, value in case.plant if key not in tables},
    }
    lines += top_lines(plain, Plant)
    lines.append(f"# {comments['shortfall_price']}")
    derived = "# " if case.shortfall_price is None else ""
    lines.append(derived + line("shortfall_price", float(case.penalty_price)))
    lines += later_lines(case)
    lines.append(
        f"# The costs below are in {case.currency}. With another currency, restate them or delete them."
    )
    lines += _reader_sections(columns or {})
    for key, settings in (tables | {"forecast_error": case.forecast_error}).items():
        lines += _section(key, settings, comments[key])
    return "\n".join(lines) + "\n"


def _tidied(value: Any) -> Any:
    """Without the last bits of a conversion, such as those of 0.30000000000000004."""
    if isinstance(value, dict):
        return {key: _tidied(one) for key, one in value.items()}
    return float(f"{value:.13g}") if isinstance(value, float) else value


def hub_to_start_from(case: NineCase) -> HubCase:
    """`case.as_hub()` as a user would state it: with one minimum load, and no derived shortfall price."""
    hub = case.as_hub()
    keys = hub.plant.lean_dump()
    for name, unit in hub.plant.converters.items():
        if keys["converters"][name].pop("min_level", 0) and unit.capacity:
            keys["converters"][name]["min_load"] = unit.lowest / unit.capacity
    return replace(hub, plant=Hub.checked(_tidied(keys)), shortfall_price=case.shortfall_price)
